import { isRecord } from '../util/is-record.js'
import { holdsSchemas, type JsonSchema, referenceOf, subschemasOf } from './json-schema.js'
import { checkKeywords, hasEffect } from './keywords.js'
import { neighboursOf, reachable, SchemaNode } from './node.js'

/** Those that are sure to compile. Operations share most of their schemas, so each is looked at once. */
const sound = new WeakSet<JsonSchema | SchemaNode>()

/**
 * Refuses a schema that cannot work, without compiling it. Gives false if it is written so oddly that only compiling it
 * can tell.
 */
export function checkSchema(schema: JsonSchema): boolean {
  return (isRecord(schema) && isPlain(schema)) || checkNodes(SchemaNode.root(schema))
}

/** Most schemas have no reference, and so need no nodes. */
function isPlain(schema: JsonSchema): boolean {
  if (sound.has(schema)) return true
  if (referenceOf(schema) !== undefined || !isWellFormed(schema)) return false
  checkKeywords(schema)
  if (!subschemasOf(schema).every(isPlain)) return false
  sound.add(schema)
  return true
}

function checkNodes(root: SchemaNode): boolean {
  const isNew = (node: SchemaNode) => !sound.has(node) && !sound.has(node.schema)
  const nodes = [...reachable([root].filter(isNew), (node) => neighboursOf(node).filter(isNew))]
  for (const node of nodes) checkKeywords(node.schema)
  const sameValue = (node: SchemaNode) => neighboursOf(node, 'same value')
  for (const target of new Set(nodes.flatMap(({ target }) => target ?? []))) {
    if (reachable(sameValue(target), sameValue).has(target)) {
      throw new TypeError('The schema refers to itself with no member or item in between, so it never ends')
    }
  }
  if (!nodes.every(({ schema }) => isWellFormed(schema))) return false
  for (const node of nodes) sound.add(node)
  return true
}

const isSchema = (value: unknown) => isRecord(value) || typeof value === 'boolean'
const isList = (value: unknown) => Array.isArray(value) && value.every(isSchema)
const isNamed = (value: unknown) => isRecord(value) && Object.values(value).every(isSchema)
const isScalar = (value: unknown) => value === null || ['string', 'number', 'boolean'].includes(typeof value)

function isPattern(value: unknown): boolean {
  try {
    return typeof value === 'string' && !!new RegExp(value, 'u')
  } catch {
    return false
  }
}

const FORMS = new Map<string, (value: unknown) => boolean>([
  ...['allOf', 'anyOf', 'oneOf', 'prefixItems'].map((keyword) => [keyword, isList] as const),
  ...['properties', 'dependentSchemas', 'dependencies', '$defs'].map(
    (keyword) => [keyword, isNamed] as const,
  ),
  ['patternProperties', (value) => isNamed(value) && Object.keys(value as object).every(isPattern)],
  ['dependentRequired', () => false],
  ['items', (value) => isSchema(value) || isList(value)],
  ['pattern', isPattern],
  ['const', isScalar],
  ['enum', (value) => Array.isArray(value) && value.every(isScalar)],
])

function isWellFormed(schema: JsonSchema): boolean {
  for (const keyword in schema) {
    const value = schema[keyword as keyof JsonSchema]
    const form = FORMS.get(keyword) ?? (holdsSchemas(keyword) ? isSchema : undefined)
    if (value !== undefined && !(form ? form(value) : hasEffect(keyword, value))) return false
  }
  return isRecord(schema)
}
