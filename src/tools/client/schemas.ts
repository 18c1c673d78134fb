import { type JsonSchema, mapSubschemas } from '../../schema/json-schema.js'
import { Components } from '../../server/openapi/components.js'
import { OPENAPI_3_1 } from '../../server/openapi/dialects.js'
import type { Schema } from '../emit/types.js'

const NEVER: Schema = { enum: [] }

/** The routes' schemas as their OpenAPI document has them, so that the two agree, in the form that the emitter reads. */
export class Schemas {
  /** The named ones. It grows as `components` is asked for more. */
  readonly named: Record<string, Schema> = {}
  readonly components = new Components(this.named, { ...OPENAPI_3_1, componentsAt: '', schema: typeable })

  /** The names of the members that hold 64-bit integers, in lists and dictionaries too; `''` if a root itself does. */
  integersIn(roots: readonly Schema[]): string[] {
    const holdsIntegers = (schema: Schema) => this.#within(schema).some(({ format }) => format === 'int64')
    const names = new Set(roots.some(holdsIntegers) ? [''] : [])
    const seen = new Set(roots)
    for (const schema of seen) {
      for (const [name, member] of this.#within(schema).flatMap(membersOf)) {
        if (holdsIntegers(member)) names.add(name)
        seen.add(member)
      }
    }
    return [...names]
  }

  /** Whether a member of `body` may be a file, which JSON cannot carry. */
  takesFiles(body: Schema): boolean {
    const members = this.#within(body).flatMap(membersOf)
    return members.some(([, member]) => this.#within(member).some(({ format }) => format === 'file'))
  }

  /** The schemas of a value, and of what it holds under no name of its own. */
  #within(root: Schema): Schema[] {
    const found = new Set([root])
    for (const schema of found) {
      const { $ref, anyOf, oneOf, allOf, prefixItems, items, additionalProperties } = schema
      const inner = [anyOf, oneOf, allOf, prefixItems, items, additionalProperties]
      const patterned = Object.values(schema.patternProperties ?? {})
      for (const one of [...inner.flat(), ...patterned, $ref && this.named[$ref]]) {
        if (typeof one === 'object') found.add(one)
      }
    }
    return [...found]
  }
}

function membersOf({ properties = {} }: Schema): [string, Schema][] {
  return Object.entries(properties)
}

function typeable(given: JsonSchema | boolean): Record<string, unknown> {
  if (typeof given === 'boolean') return { ...(!given && NEVER) }
  if (JSON.stringify((given as { not?: unknown }).not) === '{}') return { ...NEVER }
  const schema = mapSubschemas(given, typeable) as Schema
  const orNever = (inner: Schema | boolean) => (typeof inner === 'boolean' ? typeable(inner) : inner)
  const { properties, items, prefixItems } = schema
  return {
    ...schema,
    $ref: given.$ref,
    // Braid strips such a value as a record or a list, whatever else the keywords would allow.
    type: schema.type ?? (properties ? 'object' : (items ?? prefixItems) ? 'array' : undefined),
    // In JSON it is text; the emitter would offer a `Blob`.
    ...(schema.format === 'binary' && { format: 'file' }),
    // The document has rounded them.
    ...(schema.enum?.some(isLongInteger) && { enum: undefined }),
    properties:
      properties && Object.fromEntries(membersOf(schema).map(([name, one]) => [name, orNever(one)])),
    items: items === undefined ? undefined : orNever(items),
    prefixItems: prefixItems?.map(orNever),
  }
}

function isLongInteger(value: unknown): boolean {
  return Number.isInteger(value) && !Number.isSafeInteger(value)
}
