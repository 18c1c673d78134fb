import { Code, literalOf } from '../../emit/literals.js'
import { hasMembers, isCombined } from '../../emit/types.js'
import { mapInner, type Schema } from '../schemas/schema.js'

/** Mocks take an open enum's values from its examples, and need no more than a few. */
const MAX_KNOWN_VALUES = 8

/**
 * Goes at the top of a file that has a record. TypeBox's builders would take several times as long to load as plain
 * JSON Schema does, so only the top of a record is made a `Type.Object`.
 */
export const RECORD_HELPER = `
type RecordSchema<T> = Type.TObject<{
  [K in keyof T]-?: Type.TUnsafe<Required<T>[K]> & (object extends Pick<T, K> ? { '~optional': true } : unknown)
}> & { $defs?: object }

/** Makes a \`Type.Object\` of plain JSON Schema, so that \`Type.Pick\` and its like work on it. */
function record<T>({ properties, required, ...options }: { properties: Record<string, object>; required?: string[]; [keyword: string]: unknown }) {
  const members = Object.entries(properties).map(([name, member]) => [
    name,
    required?.includes(name) ? member : Object.defineProperty({ ...member }, '~optional', { value: true }),
  ])
  return Type.Object(Object.fromEntries(members), options) as unknown as RecordSchema<T>
}
`

/** What the file's own code means by these names. */
export const HELPER_NAMES = ['Type', 'RecordSchema', 'Record', 'Required', 'Pick', 'Object']

/** A `Type.Object` has no type for other members than its named ones. */
export function isPlainRecord(schema: Schema): boolean {
  const isClosed = !schema.additionalProperties && !schema.patternProperties
  return schema.type === 'object' && hasMembers(schema) && isClosed && !isCombined(schema)
}

/** What is needed of a schema at run time. `refer` gives what stands for a reference. */
export function valueOf(schema: Schema, refer: (key: string) => object): object {
  if (schema.$ref !== undefined) return refer(schema.$ref)
  const { knownValues, preset, examples, format } = schema
  return {
    ...mapInner(schema, (inner) => valueOf(inner, refer)),
    ...{ description: undefined, deprecated: undefined, knownValues: undefined, preset: undefined },
    ...{ format, default: preset, examples: knownValues?.slice(0, MAX_KNOWN_VALUES) ?? examples },
  }
}

/** The expression that gives `value` the type `type`. */
export function typed(type: string, value: object, asRecord: boolean): Code {
  if (!asRecord) return new Code(`Type.Unsafe<${type}>(${literalOf(value)})`)
  return new Code(
    `record<${type}>(${literalOf(value instanceof Code ? value : { ...value, type: undefined })})`,
  )
}
