import t from 'tap'
import { Id, Type } from 'braid-bff'
import { compileShape, explain } from '#dist/src/schema/shape.js'

function read(schema, input, notation) {
  const shape = compileShape(schema, notation)
  const value = shape.normalize(input)
  return shape.passes(value) ? value : new Error(explain(shape, value))
}

const Named = Type.Object({ name: Type.String() })
const leaky = { name: 'a', secret: 1 }

t.test('undeclared fields are dropped inside every kind of schema', async (t) => {
  const Tree = Type.Cyclic({ Tree: Type.Object({ kids: Type.Array(Type.Ref('Tree')) }) }, 'Tree')
  const table = [
    [
      Type.Array(Type.Object({ inner: Type.Optional(Named) })),
      [{ inner: leaky }, { other: 1 }],
      [{ inner: { name: 'a' } }, {}],
    ],
    [Type.Union([Type.Null(), Named]), leaky, { name: 'a' }],
    [
      Type.Union([Named, Type.Object({ name: Type.String(), age: Type.Number() })]),
      { ...leaky, age: '3' },
      { name: 'a', age: 3 },
    ],
    [Type.Intersect([Named, Type.Object({ id: Id })]), { ...leaky, id: 1 }, { name: 'a', id: 1 }],
    [
      Type.Record(Type.String(), Named),
      JSON.parse('{"x":{"name":"a","secret":1},"__proto__":{"name":"b"}}'),
      { x: { name: 'a' } },
    ],
    [Type.Tuple([Named, Type.Number()]), [leaky, '1'], [{ name: 'a' }, 1]],
    [Tree, { kids: [{ kids: [], secret: 1 }] }, { kids: [{ kids: [] }] }],
    [Type.Object({}, { additionalProperties: true }), leaky, leaky],
    [
      Type.Object({ 'odd "name"\n': Type.Number(), constructor: Type.Optional(Type.String()) }),
      { 'odd "name"\n': 1, constructor: 'c' },
      { 'odd "name"\n': 1, constructor: 'c' },
    ],
  ]
  for (const [schema, input, expected] of table) t.strictSame(read(schema, input), expected)
})

t.test('a value that already fits a union is left as it is', async (t) => {
  t.equal(read(Type.Union([Type.Number(), Type.String()]), '5'), '5')
  t.equal(read(Type.Union([Type.Number(), Type.Null()]), '5'), 5)
})

t.test('an integer is exact or refused', async (t) => {
  t.match(read(Type.Integer(), 2n ** 60n).message, /too large for a number; declare it as Id/)
  t.type(read(Type.Integer(), 1e30), Error)
  t.equal(read(Type.Number(), 10n ** 19n), 1e19)
})

t.test('text from a URL becomes what the schema asks for', async (t) => {
  const ids = read(Type.Array(Id), `1,007,-0,1e3,9007199254740993,${'9'.repeat(20)}`, 'text')
  t.strictSame(ids, [1, '007', '-0', '1e3', 9007199254740993n, '9'.repeat(20)])
  t.equal(read(Type.Boolean(), 'false', 'text'), false)
  t.type(read(Type.Boolean(), 'false'), Error)
})

t.test('a misfit is explained by its place, without its value', async (t) => {
  const Sort = Type.Union([Type.Literal('new'), Type.Literal('cheap')])
  t.equal(read(Type.Object({ list: Type.Array(Named) }), { list: [{}] }).message, 'list.0.name is required')
  t.equal(read(Type.Object({ sort: Sort }), { sort: 'secret' }).message, 'sort must be "new" or "cheap"')
  t.match(
    read(
      Type.Refine(
        Type.Integer(),
        (n) => n % 2 === 0,
        () => 'must be even',
      ),
      3,
    ).message,
    'it must be even',
  )
  t.throws(() => compileShape(Type.Ref('Missing')), /refers to Missing/)
})

t.test('a part of a value, as ?fields= leaves it, is stripped too', async (t) => {
  const rows = Type.Union([Type.Null(), Type.Array(Type.Object({ inner: Named, count: Type.Number() }))])
  t.strictSame(compileShape(rows).normalize([{ inner: leaky }]), [{ inner: { name: 'a' } }])
})
