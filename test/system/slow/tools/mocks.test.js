import t from 'tap'
import { composite, Id, Type, upstream } from 'braid-bff'
import { testApp } from 'braid-bff/testing'
import { compileShape } from '#dist/src/schema/shape.js'
import { sampleOf } from '#dist/src/tools/mock/sample.js'

let count = 0

/** What a route gets from `use`, for an operation that is answered from its schema. */
async function mocked(spec, use = (operation) => operation()) {
  const { operation } = upstream(`mocked${count++}`, { operation: { path: '/things', ...spec } })
  const route = composite({ method: 'POST', path: '/', response: Type.Unknown() }, () => use(operation))
  const app = await testApp({ routes: [route], mock: true })
  const { status, body, error } = await app.request('/', { method: 'POST' })
  if (status !== 200) throw error
  return body
}

const Thing = Type.Object({ id: Id, name: Type.String() })

t.test('formats, patterns and bounds are met', async (t) => {
  const formats =
    'date-time date time duration email uuid uri uri-reference hostname ipv4 ipv6 json-pointer regex'
  const schemas = [
    ...formats.split(' ').map((format) => Type.String({ format })),
    Type.String({ pattern: '^[A-Z]{2}\\d{2}-[a-f0-9]{8}$' }),
    Type.String({ pattern: '^\\d+$', minLength: 12, maxLength: 14 }),
    Type.String({ pattern: '^\\p{Lu}\\p{L}+$' }),
    Type.String({ format: 'email', maxLength: 12 }),
    Type.String({ minLength: 200 }),
    Type.String({ maxLength: 1 }),
    Type.TemplateLiteral('item-${number}'),
    Type.Integer({ minimum: 1900, maximum: 2100 }),
    Type.Integer({ maximum: -5, multipleOf: 4 }),
    Type.Number({ exclusiveMinimum: 0, exclusiveMaximum: 0.1 }),
    Type.Number({ minimum: 0.35, maximum: 0.45, multipleOf: 0.1 }),
    Type.Array(Type.Boolean(), { uniqueItems: true, minItems: 2 }),
    Type.Array(Type.Integer(), { uniqueItems: true, minItems: 30 }),
    Type.Tuple([Type.Number(), Type.Literal('x')]),
    Type.Record(Type.Integer(), Thing, { minProperties: 3 }),
    { properties: { a: {}, b: {} }, oneOf: [{ required: ['a'] }, { required: ['b'] }] },
  ]
  for (const schema of schemas) {
    const shape = compileShape(Type.Object({ value: schema }))
    const misses = [1, 2, 977].filter(
      (seed) => !shape.passes(sampleOf(Type.Object({ value: schema }), { seed })),
    )
    t.strictSame(misses, [], JSON.stringify(schema))
  }
})

t.test('values are lifelike, and the items of a list differ', async (t) => {
  const Pet = Type.Object({
    id: Type.Integer({ examples: [10] }),
    kind: Type.Enum(['cat', 'dog']),
    breed: Type.String({ examples: ['Beagle'] }),
    seen: Type.String({ 'x-format': 'date' }),
    photoUrl: Type.Optional(Type.Union([Type.Null(), Type.String()])),
  })
  const pets = await mocked({ response: Type.Array(Pet) })
  t.strictSame(
    pets.map(({ id, kind }) => `${id} ${kind}`),
    ['10 cat', '2 dog', '3 cat'],
  )
  t.match(pets[1], { breed: 'Beagle', seen: /^\d{4}-\d\d-\d\d$/, photoUrl: /^https:\/\/example\.com\// })
})

t.test("the call's ids and the body of a write come back", async (t) => {
  const byId = { path: '/things/{thingId}', response: Thing }
  t.equal((await mocked(byId, (get) => get('abc'))).id, 'abc')
  t.strictSame(await mocked(byId, (get) => get(2)), (await mocked({ response: Type.Array(Thing) }))[1])
  const Numbered = Type.Object({ id: Type.Integer() })
  t.equal((await mocked({ ...byId, response: Numbered }, (get) => get('77'))).id, 77)
  t.type((await mocked({ ...byId, response: Numbered }, (get) => get('me'))).id, 'number')
  const Row = Type.Object({ id: Id, ownerId: Id })
  t.match(await mocked({ path: '/things?ownerId={ownerId}', response: Type.Array(Row) }, (get) => get(1)), [
    { id: 1, ownerId: 1 },
    { id: 2, ownerId: 1 },
  ])
  const create = { method: 'POST', body: Type.Object({ name: Type.String() }), response: Thing }
  t.strictSame(await mocked(create, (post) => post({ body: { name: 'Kettle' } })), { id: 1, name: 'Kettle' })
})

t.test('a paged list ends, however it is paged, and an answer lists no errors', async (t) => {
  const response = Type.Object({
    data: Type.Array(Thing),
    total: Type.Integer(),
    pages: Type.Integer(),
    after: Type.String({ minLength: 1 }),
    link: Type.Optional(Type.String()),
    errors: Type.Optional(Type.Array(Type.Object({ message: Type.String() }))),
  })
  const forms = [
    { offset: 'skip', total: 'total' },
    { offset: 'skip' },
    { page: 'page' },
    { page: 'page', total: 'pages' },
    { cursor: 'from', next: 'after' },
    { cursor: 'from', next: 'data.-1.id' },
    { next: 'link' },
  ]
  for (const pages of forms) {
    const items = await mocked({ response, pages: { items: 'data', ...pages } }, (list) =>
      list.all().toArray(),
    )
    t.equal(items.length, 3, JSON.stringify(pages))
  }
  const fromZero = { path: '/things?page=0', response, pages: { items: 'data', page: 'page' } }
  t.equal((await mocked(fromZero, (list) => list.all().toArray())).length, 3)
})

t.test('recursion ends, and definitions that all refer to each other give a bounded value', async (t) => {
  const names = Array.from({ length: 60 }, (_, index) => `D${index}`)
  const members = (index) =>
    [1, 2, 3, 5, 8].map((step) => [`m${step}`, Type.Array(Type.Ref(names[(index + step) % 60]))])
  const schema = Type.Cyclic(
    Object.fromEntries(names.map((name, index) => [name, Type.Object(Object.fromEntries(members(index)))])),
    'D0',
  )
  t.ok(JSON.stringify(await mocked({ response: schema })).length < 100_000)
  const Tree = Type.Cyclic(
    { Tree: Type.Object({ parent: Type.Union([Type.Ref('Tree'), Type.Null()]) }) },
    'Tree',
  )
  t.match(JSON.stringify(sampleOf(Tree)), /^(\{"parent":){2,3}null\}+$/)
})

t.test('a recursive union soon takes the alternative that ends', async (t) => {
  const node = (op, members) => Type.Object({ op: Type.Literal(op), ...members })
  const pair = { l: Type.Ref('E'), r: Type.Ref('E') }
  const list = { args: Type.Array(Type.Ref('E'), { minItems: 1 }) }
  for (const members of [pair, list]) {
    const E = Type.Cyclic({ E: Type.Union([node('and', members), node('or', members), node('leaf')]) }, 'E')
    const values = await mocked({ response: Type.Array(E) })
    t.strictSame(
      values.map(({ op }) => op),
      ['and', 'or', 'leaf'],
    )
    t.ok(JSON.stringify(values).length < 1500)
  }
})

t.test('a schema for which nothing is found is named', async (t) => {
  const response = Type.String({ minLength: 3, maxLength: 2 })
  await t.rejects(mocked({ response }), /fits the response of mocked\d+\.operation; give its schema examples/)
})
