/** The keywords that Braid reads from a TypeBox schema. */
export interface JsonSchema {
  $id?: string
  $ref?: string
  $defs?: Record<string, JsonSchema>
  type?: string | string[]
  format?: string
  default?: unknown
  const?: unknown
  enum?: unknown[]
  required?: string[]
  properties?: Record<string, JsonSchema>
  patternProperties?: Record<string, JsonSchema>
  additionalProperties?: JsonSchema | boolean
  items?: JsonSchema | JsonSchema[]
  prefixItems?: JsonSchema[]
  anyOf?: JsonSchema[]
  oneOf?: JsonSchema[]
  allOf?: JsonSchema[]
}

const HOLDS_NAMED_SCHEMAS = ['properties', 'patternProperties', '$defs']
const HOLDS_SCHEMAS = ['items', 'prefixItems', 'additionalProperties', 'anyOf', 'oneOf', 'allOf', 'not']

/** A copy of `schema` with `change` applied to every schema in it, innermost first. */
export function mapSchema(schema: JsonSchema, change: (schema: JsonSchema) => JsonSchema): JsonSchema {
  if (typeof schema !== 'object') return schema
  // By descriptor, because TypeBox keeps refinements in hidden properties.
  const copy = Object.defineProperties({}, Object.getOwnPropertyDescriptors(schema)) as Record<
    string,
    unknown
  >
  const map = (inner: unknown) => mapSchema(inner as JsonSchema, change)
  for (const [keyword, value] of Object.entries(copy)) {
    if (HOLDS_SCHEMAS.includes(keyword)) copy[keyword] = Array.isArray(value) ? value.map(map) : map(value)
    if (HOLDS_NAMED_SCHEMAS.includes(keyword)) {
      copy[keyword] = Object.fromEntries(
        Object.entries(value as object).map(([name, inner]) => [name, map(inner)]),
      )
    }
  }
  return change(copy)
}

/** What the `$ref`s in `schema` point at, by name. */
export function definitionsOf(schema: JsonSchema): Record<string, JsonSchema> {
  const definitions = {}
  mapSchema(schema, (inner) => (Object.assign(definitions, inner.$defs), inner))
  return definitions
}

/** The alternatives of a union, however it is spelled. */
export function alternativesOf(schema: JsonSchema): JsonSchema[] | undefined {
  return Array.isArray(schema.type)
    ? schema.type.map((type) => ({ ...schema, type }))
    : (schema.anyOf ?? schema.oneOf)
}
