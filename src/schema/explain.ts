import { isRecord } from '../util/is-record.js'
import { admittedTypesOf, admitting, branchesOf, fitsTags, isUnion, partsOf, typeOf } from './branches.js'
import { fits, validatorOf } from './check.js'
import { Conjunction } from './conjunction.js'
import { stringifyJson } from './json.js'
import type { JsonSchema } from './json-schema.js'
import type { SchemaNode } from './node.js'

/** Says where `value` first goes wrong and what is expected there. Never quotes the value. */
export function explainMisfit(node: SchemaNode, value: unknown, name: string, steps: string[] = []): string {
  const place = (...more: string[]) => [...steps, ...more].join('.') || name
  const within = (inner: SchemaNode) => explainMisfit(inner, value, name, steps)

  const missing = isRecord(value) && node.schema.required?.find((member) => value[member] === undefined)
  if (missing) return `${place(missing)} is required`
  const required = branchesOf(node).flatMap((one) =>
    isUnion(one) ? [] : fits(one.when, value) ? one.ifSo : one.ifNot,
  )
  const part = [...partsOf(node), ...required].find((one) => !fits(one, value))
  if (part) return within(part)

  for (const { alternatives } of branchesOf(node).filter(isUnion)) {
    if (alternatives.some((one) => fits(one, value))) continue
    const meant = likeliest(alternatives, value)
    if (meant) return within(meant)
    return `${place()} must be ${[...new Set(alternatives.map(inWords))].join(' or ')}`
  }

  if (typeof value === 'object' && value !== null && admittedTypesOf(node).includes(typeOf(value))) {
    const schema = Conjunction.of([node])
    for (const [key, inner] of Object.entries(value)) {
      const { roots } = Array.isArray(value) ? schema.item(+key) : schema.member(key)
      const refusing = roots.find((one) => !fits(one, inner))
      if (refusing) return explainMisfit(refusing, inner, name, [...steps, key])
    }
  }
  return ownMisfit(node, value, place)
}

/** The alternative that a value was surely meant for, whose own complaint says more than a list of types would. */
function likeliest(alternatives: readonly SchemaNode[], value: unknown): SchemaNode | undefined {
  const ofItsType = admitting(alternatives, typeOf(value))
  if (typeof value === 'object' && value !== null) {
    return ofItsType.find((one) => fitsTags(one, value)) ?? ofItsType[0]
  }
  const others = alternatives.filter(({ schema }) => schema.type !== 'null')
  return others.length === 1 ? ofItsType[0] : undefined
}

/** For a value whose members and items are all right. */
function ownMisfit(node: SchemaNode, value: unknown, place: (...more: string[]) => string): string {
  const { schema } = node
  const [, errors] = validatorOf(node).Errors(value)
  // An integer is checked as a number and as a bigint, and one of the two always has the wrong type.
  const error = errors.find(({ keyword }) => keyword !== 'type' && keyword !== 'anyOf') ?? errors[0]
  if (!error) return `${place()} does not fit its schema`
  const at = place(...error.instancePath.split('/').slice(1))
  if (error.keyword === 'required') return `${place(error.params.requiredProperties[0]!)} is required`
  if (error.keyword === 'enum' && schema.enum) return `${at} must be ${inWords(node)}`
  if (error.keyword === 'not' && Object.keys(schema).length === 1) return `${at} is not allowed`
  if (typeof value === 'bigint' && schema.type === 'integer' && schema.format !== 'int64') {
    return `${at} is too large for a number; declare it as Id`
  }
  return `${at} ${error.message}`
}

function inWords(node: SchemaNode): string {
  const schema: JsonSchema & { minLength?: number; maxLength?: number } = node.schema
  const union = branchesOf(node).find(isUnion)
  const values = 'const' in schema ? [schema.const] : schema.enum
  if (values) return values.map((value) => stringifyJson(value)).join(' or ')
  if (union) return union.alternatives.map(inWords).join(' or ')
  if (node.target) return inWords(node.target)
  if (schema.type === 'null') return 'null'
  if (schema.maxLength) return `a string of ${schema.minLength ?? 0} to ${schema.maxLength} characters`
  const type = String(schema.type ?? 'value that fits its schema')
  return `${/^[aeiou]/.test(type) ? 'an' : 'a'} ${type}`
}
