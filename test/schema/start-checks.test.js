import t from 'tap'
import { Type, upstream } from 'braid-bff'
import { checkSchema } from '#dist/src/schema/check-schema.js'

let count = 0
const declare = (spec) => upstream(`u${count++}`, { get: { method: 'POST', path: '/', ...spec } })
const within = (schema) => Type.Object({ list: Type.Array(Type.Object({ member: schema })) })

const BAD = {
  'a pattern': [{ type: 'string', pattern: '(' }, /Invalid regular expression/],
  'a pattern of names': [{ patternProperties: { '(': {} } }, /Invalid regular expression/],
  'a type': [{ type: 'strnig' }, /spelt string/],
  'a part': [{ allOf: [null] }, /null/],
  'a reference to nothing': [{ $ref: 'Nowhere' }, /refers to Nowhere/],
  'one within a definition': [{ $ref: 'A', $defs: { A: { items: { $ref: 'B' } } } }, /refers to B/],
  'a pattern within a definition': [
    { $ref: 'A', $defs: { A: { pattern: '(' } } },
    /Invalid regular expression/,
  ],
  'a circle of definitions': [
    { items: { $ref: 'A' }, $defs: { A: { anyOf: [{ $ref: 'B' }] }, B: { allOf: [{ $ref: 'A' }] } } },
    /never ends/,
  ],
  'a circle by its id': [{ $id: 'A', anyOf: [{ $ref: 'A' }], $defs: { A: {} } }, /never ends/],
}

t.test(
  'a bad schema stops the start, though nothing is compiled yet, and as often as it is used',
  async (t) => {
    for (const [name, [schema, message]] of Object.entries(BAD)) {
      for (const key of ['response', 'body', 'query']) {
        t.throws(() => declare({ [key]: within(schema) }), { message }, `${name} in ${key}`)
      }
    }
  },
)

t.test('a reference that is good in one schema is not thereby good in another', async (t) => {
  const list = { items: { $ref: 'A' } }
  t.equal(checkSchema({ properties: { list }, $defs: { A: {}, Unused: { type: 'strnig' } } }), true)
  t.throws(() => checkSchema({ properties: { list } }), /refers to A/)
  t.throws(() => checkSchema({ properties: { list }, $defs: { B: {} } }), /refers to A/)
})
