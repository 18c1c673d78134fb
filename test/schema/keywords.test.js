import { Validator } from '@seriousme/openapi-schema-validator'
import t from 'tap'
import { composite, Type } from 'braid-bff'
import { compileBodyShape, compileShape, explain } from '#dist/src/schema/shape.js'
import { startApp } from '../helpers/app.js'

const { Object: O, Optional, Number: N, String: S, Array: List, Union } = Type

function read(schema, input, use) {
  const shape = use === 'patch' ? compileBodyShape(schema, 'PATCH') : compileShape(schema, use)
  const value = shape.normalize(input)
  return shape.passes(value) ? value : new Error(explain(shape, value))
}

/** Each row is a schema, a value, and what it becomes: the same value, or the message of its refusal. */
function check(t, rows, use) {
  for (const [schema, input, expected = input] of rows) {
    const result = read(schema, structuredClone(input), use)
    if (expected instanceof RegExp) t.match(result.message, expected)
    else t.strictSame(result, expected)
  }
}

t.test('a union keeps what any matching alternative declares, and converts only if it must', async (t) => {
  const payment = (options) =>
    Union([O({ id: N(), card: Optional(S()) }, options), O({ id: N(), iban: Optional(S()) }, options)])
  const closed = { additionalProperties: false }
  check(t, [
    [payment(), { id: 1, iban: 'i', secret: 1 }, { id: 1, iban: 'i' }],
    [payment(), { id: 1, card: 'c', iban: 'i' }],
    [payment(closed), { id: 1, iban: 'i', secret: 1 }, { id: 1, iban: 'i' }],
    [Union([O({ v: N() }), O({ v: S() })]), { v: '1.10' }],
    [Union([O({ v: N() }, closed), O({ v: S() }, closed)]), { v: '1.10', secret: 1 }, { v: '1.10' }],
    [Union([O({ in: Union([O({}), O({ v: N() })]) }), O({ in: O({ v: S() }) })]), { in: { v: '1.10' } }],
    [Union([O({ v: N() }), O({ v: Type.Boolean() })]), { v: '1.10' }, { v: 1.1 }],
    [Union([List(O({ a: N() })), List(O({ b: N() }))]), [{ a: 1, b: 2, c: 3 }], [{ a: 1, b: 2 }]],
    [
      Union([O({ kind: Optional(Type.Literal('a')) }), O({ pin: N() })]),
      { kind: 'b', pin: 'secret' },
      /kind/,
    ],
    [{ oneOf: [O({ a: N() }), O({ b: N() })] }, { a: 1, b: 2 }, /exactly one/],
  ])
})

t.test('all the keywords of a schema apply', async (t) => {
  const [a, b, id] = [O({ a: N() }), O({ b: N() }), { id: N() }]
  const leaky = { id: 1, a: 2, secret: 3 }
  check(t, [
    [
      Type.Intersect([O({ list: List(a) }), O({ list: List(b) })]),
      { list: [{ a: 1, b: 2, c: 3 }] },
      { list: [{ a: 1, b: 2 }] },
    ],
    [O(id, { anyOf: [a, b] }), leaky, { id: 1, a: 2 }],
    [O(id, { oneOf: [a, b] }), leaky, { id: 1, a: 2 }],
    [O(id, { allOf: [a] }), leaky, { id: 1, a: 2 }],
    [O(id, { anyOf: [{ required: ['a'] }, { required: ['b'] }] }), leaky, { id: 1, a: 2 }],
    [{ properties: id }, leaky, { id: 1 }],
    [{ items: a }, [leaky], [{ a: 2 }]],
    [{ allOf: [{ description: 'says nothing' }, a] }, leaky, { a: 2 }],
    [{ $ref: '#/$defs/a', $defs: { a }, properties: id }, leaky, { id: 1, a: 2 }],
    [O(id, { if: O({ id: Type.Literal(1) }), then: a, else: b }), { ...leaky, b: 4 }, { id: 1, a: 2 }],
    [{ allOf: [{ $ref: '#/$defs/a' }], $defs: { a }, unevaluatedProperties: false }, leaky, { a: 2 }],
    [List(O(id), { contains: a }), [leaky, { id: 2 }], [{ id: 1, a: 2 }, { id: 2 }]],
    [{ const: { a: 1 } }, { a: 1 }],
    [List(O(id), { uniqueItems: true }), [leaky, { id: 1 }], /duplicate/],
  ])
})

t.test("an upstream's null is an absent member or an empty list; nobody else's is", async (t) => {
  const Post = O({ note: Optional(S()), tags: List(List(S())), by: S({ nullable: true }) })
  const post = { note: null, tags: [null], by: null }
  const nullableRef = { allOf: [{ nullable: true }, { $ref: '#/$defs/a' }], $defs: { a: O({}) } }
  check(
    t,
    [
      [Post, post, { tags: [[]], by: null }],
      [Post, { tags: null, by: 'a' }, { tags: [], by: 'a' }],
      [O({ note: Optional(Union([S(), Type.Null()])) }), { note: null }],
      [
        Union([O({ in: Union([O({}), O({ v: List(N()), pin: N() })]) }), O({ in: O({ v: Type.Null() }) })]),
        { in: { v: null, pin: 1 } },
        { in: { v: null } },
      ],
      [O({ price: N() }), { price: null }, /price must be number/],
      [nullableRef, null],
    ],
    'upstream',
  )
  check(t, [
    [Post, post, /note must be string/],
    [Post, { tags: [], by: null }],
  ])
})

t.test('multipleOf allows for rounding, and no more', async (t) => {
  const Money = N({ multipleOf: 0.01 })
  check(
    t,
    [1234567.89, 0.07, -19.99, 98765432101.23, 0.1 + 0.2].map((value) => [Money, value]),
  )
  check(t, [
    [Money, 1234567.891, /multiple of 0.01/],
    [Type.Integer({ multipleOf: 2 }), Number.MAX_SAFE_INTEGER, /multiple of 2/],
  ])
})

t.test('a default is inserted only where it fits', async (t) => {
  const plan = (options) => O({ plan: Optional(S(options)) })
  check(t, [
    [plan({ default: 'free' }), {}, { plan: 'free' }],
    [plan({ default: null }), {}],
    [O({ inner: { ...plan({ default: 'free' }), default: {} } }), {}, { inner: { plan: 'free' } }],
    [{ ...plan({ default: 'free' }), maxProperties: 0 }, {}],
    [{ properties: { next: { $ref: '#', default: {} } } }, {}],
  ])
  check(t, [
    [O({ sort: Type.Ref('#/$defs/s') }, { $defs: { s: S({ default: 'new' }) } }), {}, { sort: 'new' }],
  ])
})

t.test('a PATCH body is judged with its defaults, and goes on without them', async (t) => {
  const Tagged = O({ name: S(), tags: List(S(), { default: [] }) })
  const rows = [
    [Tagged, { name: 'a', secret: 1 }, { name: 'a' }],
    [Tagged, {}, /name is required/],
    [Type.Refine(Tagged, ({ tags }) => tags.length < 3), { name: 'a' }],
    [{ allOf: [{ properties: { a: { default: 1 } } }, { required: ['a'] }] }, {}],
    [{ oneOf: [O({ a: N({ default: 1 }) }), O({ b: N() })] }, { b: 1 }],
    [Union([Tagged, O({ id: N() })]), { name: 'a', secret: 1 }, { name: 'a' }],
  ]
  check(t, rows, 'patch')
})

t.test('odd names and keywords are judged rightly', async (t) => {
  const Unique = List(Type.Unknown(), { uniqueItems: true })
  const closed = { additionalProperties: false }
  const Linked = O({ a: N(), next: Optional(Type.This()) })
  const dynamic = { $dynamicAnchor: 'node', properties: { next: { $dynamicRef: '#node' } } }
  check(t, [
    [Unique, [[[1], 2], [[1, 2]], { a: { z: 1 } }, { a: {}, z: 1 }, 1, '1']],
    [
      Unique,
      [
        { a: 1, b: 2 },
        { b: 2, a: 1 },
      ],
      /duplicate/,
    ],
    [Unique, Array(500_000).fill(1), /duplicate/],
    [O({ a: N() }, { ...closed, dependentRequired: { z: ['b'] } }), { a: 1, b: 2 }, { a: 1 }],
    [O({ a: N() }, { ...closed, if: { properties: { b: N() } }, then: {} }), { a: 1, b: 2 }, { a: 1 }],
    [{ type: 'array', contains: O({ a: N() }) }, [{ a: 1, secret: 1 }], [{ a: 1 }]],
    [dynamic, { next: { secret: 1 } }, { next: {} }],
    [O({ v: Linked }), { v: { a: 1, next: { a: 2 } } }],
    [Type.Record(S(), N()), { 'two\nlines': '1' }, { 'two\nlines': 1 }],
    [O({ valueOf: Optional(N()) }), {}],
    [O({ valueOf: Optional(N()) }), { valueOf: true }, /valueOf must be number/],
  ])
})

t.test('a misfit is blamed on the alternative that was meant', async (t) => {
  const kind = (name, more) => O({ kind: Type.Literal(name), ...more })
  check(t, [
    [
      Union([kind('card', { last4: S() }), kind('bank', { iban: S() })]),
      { kind: 'bank' },
      /^iban is required/,
    ],
    [Union([S({ minLength: 3 }), Type.Null()]), 'a', /fewer than 3/],
    [Type.Integer({ format: 'int64', minimum: 1 }), 0, />= 1/],
    [Type.Enum(['a', 'b']), 'c', /must be "a" or "b"/],
    [Type.Tuple([N()]), [1, 2], /^1 is not allowed/],
  ])
})

t.test("a query is checked without Braid's own parameter, and a check that throws is a bug", async (t) => {
  const response = O({ query: Type.Unknown() })
  const broken = Type.Refine(O({}), (query) => query.no.such)
  const route = (path, query) => composite({ path, query, response }, ({ query }) => ({ query }))
  const app = await startApp(t, { routes: [route('/open', Type.Record(S(), N())), route('/broken', broken)] })
  t.strictSame((await app.ask('/open?a=1&fields=query')).body, { query: { a: 1 } })
  t.match(await app.ask('/broken'), { status: 500, body: { detail: /The log has the cause/ } })
})

const Pointed = {
  type: 'object',
  properties: { a: { $ref: '#/$defs/a~1b' } },
  $defs: { 'a/b': O({ id: N() }) },
}
const Nested = { type: 'object', properties: { id: N(), kids: { type: 'array', items: { $ref: '#' } } } }

t.test('references are resolved from where they were written', async (t) => {
  const kids = [{ id: 1, secret: 1 }]
  const other = { ...Pointed, $defs: { 'a/b': S() } }
  check(t, [
    [Pointed, { a: kids[0] }, { a: { id: 1 } }],
    [Nested, { kids }, { kids: [{ id: 1 }] }],
    [O({ tree: Type.Unsafe(Nested) }), { tree: { kids } }, { tree: { kids: [{ id: 1 }] } }],
    [
      O({ id: Optional(N()), kids: Optional(List(Type.Unsafe({ $ref: '#' }))) }),
      { kids },
      { kids: [{ id: 1 }] },
    ],
    [O({ x: Pointed, y: other }), { x: { a: { id: 1 } }, y: { a: 'text' } }],
    [Nested, { kids: [{ kids: [{ id: true }] }] }, /^kids.0.kids.0.id must be number/],
  ])
  t.throws(() => compileShape({ $ref: '#/$defs/none' }), /refers to #\/\$defs\/none/)
  t.throws(() => compileShape({ anyOf: [{ $ref: '#' }, S()] }), /refers to itself/)
})

async function serveValue(t, response, value) {
  // Checking a large document here holds up the event loop, which is the app's too.
  const env = { MAX_EVENT_LOOP_DELAY_MS: 'off' }
  const app = await startApp(t, { env, routes: [composite({ path: '/', response }, () => value)] })
  const { body: document } = await app.ask('/openapi.json')
  const validator = new Validator()
  t.strictSame(await validator.validate(document), { valid: true })
  t.doesNotThrow(() => validator.resolveRefs())
  return app
}

t.test('a route serves and documents them', async (t) => {
  const response = O(
    { pointed: Pointed, tree: Nested, own: Type.Ref('#/$defs/own') },
    { $defs: { own: S({ nullable: true }) } },
  )
  const app = await serveValue(t, response, {
    pointed: { a: { id: 1, secret: 1 } },
    tree: { kids: [{ id: 2 }] },
    own: null,
  })
  t.strictSame((await app.ask('/?fields=pointed.a.id,tree.kids.id,own')).body, {
    pointed: { a: { id: 1 } },
    tree: { kids: [{ id: 2 }] },
    own: null,
  })
})

// Neither of these would end within the test's time if a definition were compiled, or a value visited, once for each path.
t.test('500 definitions may refer to each other', async (t) => {
  const link = (index) => Optional(Union([Type.Ref(`D${index % 500}`), Type.Null()]))
  const definition = (n) =>
    O({ id: N(), a: link(n + 1), b: link(7 * n + 3), ...(n < 300 && { c: link(31 * n) }) })
  const $defs = Object.fromEntries(
    Array.from({ length: 500 }, (_, n) => [`D${n}`, { ...definition(n), $id: `D${n}` }]),
  )
  const app = await serveValue(t, O({ top: { $defs, $ref: 'D0' } }), {
    top: { id: 1, a: { id: 2, b: null, secret: 1 } },
  })
  t.strictSame((await app.ask('/?fields=top.a')).body, { top: { a: { id: 2, b: null } } })
  t.match(
    (await app.ask('/?fields=top.z')).body.detail,
    /valid ones are: top, top.id, .*, and deeper ones\.$/,
  )
})

t.test('a deep value of a recursive union is visited once for each alternative', async (t) => {
  const alternative = (name) => O({ next: Optional(Type.Ref('#')), [name]: Optional(N({ default: 0 })) })
  const schema = Union([alternative('a'), alternative('b')])
  const nest = (last) => Array.from({ length: 100 }).reduce((next) => ({ next, a: 1, b: 2 }), last)
  check(t, [
    [schema, nest({ a: 1, secret: 1 }), nest({ a: 1 })],
    [schema, nest({ a: true, b: true }), /\.a must be number/],
  ])
})

t.test('forty rules side by side are not tried in every combination', async (t) => {
  const names = Array.from({ length: 40 }, (_, index) => `m${index}`)
  const members = Object.fromEntries(names.map((name) => [name, Optional(N())]))
  const rules = names.flatMap((name) => [
    { if: { required: [name] }, then: O({ [`${name}x`]: N() }) },
    { anyOf: [{ required: [name] }, { required: ['id'] }] },
  ])
  const schema = O({ id: N(), ...members }, { allOf: rules })
  check(t, [
    [schema, { id: '1', m7: 1, m7x: 2, m8x: 3 }, { id: 1, m7: 1, m7x: 2 }],
    [schema, { id: 1, m7: 1 }, /m7x is required/],
  ])
})
