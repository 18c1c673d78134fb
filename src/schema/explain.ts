import type { Checkable, Checker } from './check.js'
import type { JsonSchema } from './json-schema.js'
import type { SchemaNode } from './node.js'

/** Says where `value` first goes wrong and what is expected there. Never quotes the value. */
export function explainMisfit(
  checker: Checker,
  node: SchemaNode,
  value: unknown,
  name: string,
  outerSteps: string[] = [],
): string {
  const validator = checker.validatorOf(node)
  const [, errors] = validator.Errors(value)
  const first = errors[0]
  const steps = [...outerSteps, ...stepsOf(first?.instancePath ?? '')]
  const place = (...more: string[]) => [...steps, ...more].join('.') || name
  if (!first) return `${place()} does not fit its schema`
  if (first.keyword === 'required') return `${place(first.params.requiredProperties[0]!)} is required`

  const found = at(value, first.instancePath)
  const schemaAt = (pointer: string) => at(validator.Schema(), pointer) as Checkable | undefined
  const union = errors.findLast(
    ({ keyword, instancePath }) => keyword === 'anyOf' && instancePath === first.instancePath,
  )
  const apart = schemaAt(first.schemaPath)?.['~refine']?.[0]?.node
  if (apart && (!union || typeof found === 'object')) return explainMisfit(checker, apart, found, name, steps)
  if (union) return `${place()} must be ${inWords(schemaAt(union.schemaPath))}`
  if (typeof found === 'bigint') return `${place()} is too large for a number; declare it as Id`
  return `${place()} ${first.message}`
}

function stepsOf(pointer: string): string[] {
  return pointer
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'))
}

function at(root: unknown, pointer: string): unknown {
  return stepsOf(pointer).reduce(
    (inner, step) => (inner as Record<string, unknown> | undefined)?.[step],
    root,
  )
}

function inWords(schema: (JsonSchema & { minLength?: number; maxLength?: number }) | undefined): string {
  const alternatives = Array.isArray(schema?.type)
    ? schema.type.map((type) => ({ ...schema, type }))
    : (schema?.anyOf ?? schema?.oneOf)
  if (alternatives) {
    const words = alternatives.filter(({ type }) => type !== 'bigint').map(inWords)
    return [...new Set(words)].join(' or ')
  }
  if (schema && 'const' in schema) return JSON.stringify(schema.const)
  if (schema?.type === 'null') return 'null'
  if (schema?.maxLength) return `a string of ${schema.minLength ?? 0} to ${schema.maxLength} characters`
  const type = String(schema?.type ?? 'value that fits its schema')
  return `${/^[aeiou]/.test(type) ? 'an' : 'a'} ${type}`
}
