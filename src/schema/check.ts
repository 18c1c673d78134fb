import { Compile } from 'typebox/schema'
import { alternativesOf, type JsonSchema, mapSchema } from './json-schema.js'

export interface Check {
  passes(value: unknown): boolean
  /** Says where `value` first goes wrong and what is expected there. Never quotes the value. */
  explain(value: unknown, name: string): string
}

const INT64_RANGE = { minimum: -(2n ** 63n), exclusiveMaximum: 2n ** 64n }

export function compileCheck(schema: JsonSchema, definitions: Record<string, JsonSchema>): Check {
  const context = Object.fromEntries(
    Object.entries(definitions).map(([name, inner]) => [name, checkable(inner)]),
  )
  const root = checkable(schema)
  const validator = Compile(context, root)
  return {
    passes: (value) => validator.Check(value),
    explain(value, name) {
      const [, errors] = validator.Errors(value)
      const first = errors[0]
      if (!first) return `${name} does not fit its schema`
      const steps = first.instancePath.split('/').slice(1)
      const place = (...more: string[]) => [...steps, ...more].join('.') || name
      if (first.keyword === 'required') return `${place(first.params.requiredProperties[0]!)} is required`
      const found = steps.reduce(
        (inner, step) => (inner as Record<string, unknown> | undefined)?.[step],
        value,
      )
      const union = errors.findLast(
        ({ keyword, instancePath }) => keyword === 'anyOf' && instancePath === first.instancePath,
      )
      if (union) return `${place()} must be ${inWords(schemaAt(root, union.schemaPath))}`
      if (typeof found === 'bigint') return `${place()} is too large for a number; declare it as Id`
      return `${place()} ${first.message}`
    },
  }
}

/** Integers must be exact: a safe `number`, or a `bigint` where the schema says int64. */
function checkable(schema: JsonSchema): JsonSchema {
  return mapSchema(schema, (inner) => {
    if (inner.type !== 'integer' || 'const' in inner) return inner
    const safe = { minimum: Number.MIN_SAFE_INTEGER, maximum: Number.MAX_SAFE_INTEGER, ...inner }
    if (inner.format !== 'int64') return Object.assign(inner, safe)
    return { anyOf: [safe, { ...INT64_RANGE, ...inner, type: 'bigint' }] }
  })
}

function schemaAt(root: JsonSchema, pointer: string): JsonSchema | undefined {
  const steps = pointer.split('/').slice(1)
  return steps.reduce<unknown>(
    (inner, step) => (inner as Record<string, unknown> | undefined)?.[step],
    root,
  ) as JsonSchema
}

function inWords(schema: (JsonSchema & { minLength?: number; maxLength?: number }) | undefined): string {
  const alternatives = schema && alternativesOf(schema)
  if (alternatives) {
    return alternatives
      .filter(({ type }) => type !== 'bigint')
      .map(inWords)
      .join(' or ')
  }
  if (schema && 'const' in schema) return JSON.stringify(schema.const)
  if (schema?.type === 'null') return 'null'
  if (schema?.maxLength) return `a string of ${schema.minLength ?? 0} to ${schema.maxLength} characters`
  const type = String(schema?.type ?? 'value that fits its schema')
  return `${/^[aeiou]/.test(type) ? 'an' : 'a'} ${type}`
}
