import { isRecord } from './holds.js'

// Few names, so that alternatives and parts often speak of the same member.
const NAMES = ['a', 'b', 'c', 'x1']
const UNDECLARED = ['secret', 'secret', 'x2', ...NAMES]
const SCALARS = [1, 2.5, 'p', 'q', '1.10', '7', true, null]
const LEAVES = [
  ...['string', 'number', 'integer', 'boolean', 'null'].map((type) => ({ type })),
  { type: ['string', 'null'] },
  { type: ['number', 'string'] },
  { type: 'string', nullable: true },
  { type: 'number', multipleOf: 0.5 },
  { const: 'p' },
  { const: 'q' },
  { enum: [1, 'p'] },
  {},
]

/** A schema with up to two definitions. A reference stands only inside a member or an item, so it always ends. */
export function randomSchema({ below, chance, pick, some }) {
  const definitions = some(2, (index) => `D${index}`)
  const references = ['#', ...definitions.map((name) => `#/$defs/${name}`)]
  const several = (make) => [make(), make(), ...some(1, make)]

  function record(depth, isInside) {
    const names = NAMES.filter(() => chance(45))
    const member = () => ({
      ...any(depth - 1, true),
      ...(chance(10) && { default: pick([...SCALARS, {}, []]) }),
    })
    const schema = {
      ...(!chance(15) && { type: 'object' }),
      properties: Object.fromEntries(names.map((name) => [name, member()])),
      required: NAMES.filter((name) => chance(names.includes(name) ? 35 : 2)),
    }
    if (chance(15)) schema.additionalProperties = pick([false, false, true, any(depth - 1, true)])
    if (chance(8)) schema.patternProperties = { '^x': any(depth - 1, true) }
    if (depth === 0) return schema
    const beside = () => (isInside && chance(15) ? { $ref: pick(references) } : record(depth - 1, isInside))
    if (chance(20)) schema[pick(['anyOf', 'oneOf', 'allOf'])] = several(beside)
    if (chance(5)) {
      Object.assign(schema, { if: { properties: { a: { const: 'p' } } }, then: beside(), else: beside() })
    }
    if (chance(3)) schema.dependentSchemas = { b: beside() }
    if (chance(3)) schema.maxProperties = 2 + below(2)
    return schema
  }

  function any(depth, isInside) {
    const inner = () => any(depth - 1, true)
    const part = () => (chance(70) ? record(depth - 1, isInside) : any(depth - 1, isInside))
    const kinds = [() => ({ ...pick(LEAVES) })]
    if (isInside && chance(30)) kinds.push(() => ({ $ref: pick(references) }))
    if (depth <= 0) return pick(kinds)()
    return pick([
      ...kinds,
      ...Array(3).fill(() => record(depth, isInside)),
      () => ({ type: 'array', items: inner() }),
      () => ({
        type: 'array',
        prefixItems: [inner(), inner()],
        ...(chance(50) && { items: pick([false, inner()]) }),
      }),
      () => ({ type: 'object', additionalProperties: inner() }),
      () => ({ [pick(['anyOf', 'anyOf', 'oneOf', 'allOf'])]: several(part) }),
      () => ({ anyOf: [part(), { type: 'null' }] }),
      () => ({
        [pick(['anyOf', 'allOf'])]: several(() => ({ type: 'array', items: record(depth - 1, true) })),
      }),
    ])()
  }

  const $defs = Object.fromEntries(definitions.map((name) => [name, any(1 + below(2), false)]))
  return { ...any(1 + below(3), false), $defs }
}

export const targetOf = (root, { $ref }) => ($ref === '#' ? root : root.$defs[$ref.split('/').at(-1)])

/** A value made from the schema, with undeclared members put in. Most such values fit it. */
export function randomValue({ chance, pick, some }, root) {
  function make(schemas, depth) {
    const parts = schemas.flatMap(function partsOf(schema) {
      if (typeof schema === 'boolean') return []
      const chosen = [schema.anyOf, schema.oneOf, schema.if && [schema.then, schema.else]]
        .filter(Boolean)
        .map(pick)
      const more = [...(schema.allOf ?? []), ...chosen, ...(schema.$ref ? [targetOf(root, schema)] : [])]
      return [schema, ...more.flatMap(partsOf)]
    })
    const all = (keyword) => parts.flatMap((part) => (part[keyword] === undefined ? [] : [part[keyword]]))
    if (all('const').length > 0) return all('const')[0]
    if (all('enum').length > 0) return pick(all('enum')[0])
    const type = pick([all('type')[0] ?? (all('properties').length > 0 ? 'object' : 'any')].flat())
    if (chance(2) || depth > 4) return pick([...SCALARS, [], {}])
    if (type === 'any') return pick([...SCALARS, { a: 1, secret: 's' }])
    if (type === 'array') {
      const positions = all('prefixItems')[0] ?? []
      const rest = all('items').includes(false) ? [] : some(2, () => make(all('items'), depth + 1))
      return [...positions.map((position) => make([position], depth + 1)), ...rest]
    }
    if (type !== 'object') {
      const fitting = {
        string: ['p', 'q', '1.10', '7'],
        number: [1, 2.5],
        integer: [1],
        boolean: [true],
        null: [null],
      }
      return pick(fitting[type])
    }
    const declared = (name) => all('properties').flatMap((properties) => properties[name] ?? [])
    const wanted = NAMES.filter(
      (name) =>
        all('required').flat().includes(name) || (declared(name).length > 0 && chance(70 - 15 * depth)),
    )
    const open = all('additionalProperties').filter(isRecord)
    const names = new Set([...wanted, ...some(2, () => pick(UNDECLARED))])
    return Object.fromEntries(
      [...names].map((name) => [name, make(declared(name).length > 0 ? declared(name) : open, depth + 1)]),
    )
  }
  return make([root], 0)
}
