import t from 'tap'
import { composite, concat, Failure, source, stream, Type, zipAll } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { PROGRESSIVE } from '../helpers/http.js'

const Count = Type.Object({ count: Type.Number() })
const failing = (kind, name) =>
  source(() => Promise.reject(new Error('inner words')), { name, rejectsAs: kind })

/** Serves one route, and asks it once. */
async function answerOf(t, build, { path = '/', spec, ...options } = {}) {
  const app = await startApp(t, {
    routes: [composite({ path: '/', response: Count, method: options.method, ...spec }, build)],
  })
  const answer = await app.ask(path, options)
  return { ...answer, log: await app.logOf(answer) }
}

t.test('a bug is a 500 that tells the caller nothing and the log everything', async (t) => {
  const bug = () => {
    throw Object.assign(new Error('inner words'), { statusCode: 404, config: { token: 'secret' } })
  }
  const table = [
    [bug, /inner words/],
    [
      () => ({
        count: source(() => 1)
          .map(bug)
          .orElse(0),
      }),
      /inner words/,
    ],
    [() => ({ count: null }), /count does not fit its schema/],
    [() => ({}), /count does not fit its schema/],
    [() => ({ count: Promise.resolve(1) }), /cannot take a promise/],
    [async () => bug(), /inner words/],
    [() => source(() => ({ count: 'a' })), /item does not fit its schema: count/],
    [() => concat([1]), /must return a source, or a record .* an instance of Stream; use toArray/],
  ]
  for (const [build, message] of table) {
    const { status, text, log } = await answerOf(t, build)
    t.equal(status, 500)
    t.notMatch(text, /inner words|\.js/)
    t.match(log, { level: 50, error: { message, stack: String } })
    t.notMatch(JSON.stringify(log), /secret/)
  }
})

t.test('a route may fail by a kind of its own', async (t) => {
  for (const [kind, status] of [
    ['denied', 403],
    ['not-found', 404],
    ['rejected', 400],
  ]) {
    const refuse = () => {
      throw new Failure(kind, 'for the log')
    }
    t.match(await answerOf(t, refuse), { status, log: { cause: 'for the log' } })
    t.match(await answerOf(t, () => ({ count: source(refuse) })), {
      status,
      body: { failures: [{ field: 'count', upstream: null, kind }] },
    })
  }
})

t.test("zipAll's failures are all listed", async (t) => {
  const { status, body } = await answerOf(t, () => ({
    count: zipAll([failing('timeout', 'a'), failing('invalid', 'b')]),
  }))
  t.equal(status, 504)
  t.strictSame(body.failures, [
    { field: 'count', upstream: 'a', kind: 'timeout' },
    { field: 'count', upstream: 'b', kind: 'invalid' },
  ])
})

t.test('the answer holds only what the DTO declares', async (t) => {
  const spec = { response: Type.Object({ inner: Count, note: Type.Optional(Type.String()) }), status: 201 }
  const build = () => ({ inner: { count: 1, secret: 2 }, secret: 3 })
  t.match(await answerOf(t, build, { spec }), { status: 201, text: /^\{"inner":\{"count":1\}\}$/ })
  t.strictSame((await answerOf(t, build, { spec, ...PROGRESSIVE })).lines, [
    { field: 'inner', value: { count: 1 } },
    { done: true },
  ])
})

t.test('a second source is real data: named, but no reason for a 503', async (t) => {
  const answer = await answerOf(t, () => ({ count: failing('unavailable').orElse(source(() => 2)) }))
  t.match(answer, { status: 200, degraded: 'count=unavailable', body: { count: 2 } })
})

t.test('?fields= skips no write, not even one behind flatMap', async (t) => {
  const writes = []
  const write = (name) => source(() => writes.push(name), { write: true })
  const response = Type.Object({ count: Type.Number(), direct: Type.Number(), hidden: Type.Number() })
  const build = () => ({
    count: 1,
    direct: write('direct'),
    hidden: source(() => 0).flatMap(() => write('hidden')),
  })
  const { body } = await answerOf(t, build, { method: 'POST', path: '/?fields=count', spec: { response } })
  t.strictSame([body, writes], [{ count: 1 }, ['direct', 'hidden']])
})

t.test("a source reached by two selections calls the route's functions once", async (t) => {
  const response = Type.Object({
    part: Type.Object({ a: Type.Number(), b: Type.Number() }),
    count: Type.Number(),
  })
  let calls = 0
  const both = source(() => 0).flatMap(() => zipAll({ a: source(() => ++calls), b: 5 }))
  const build = () => ({ part: both, count: both.map(({ b }) => b) })
  t.strictSame((await answerOf(t, build, { path: '/?fields=part.a,count', spec: { response } })).body, {
    part: { a: 1 },
    count: 5,
  })
  t.equal(calls, 1)
})

t.test('a stream route takes any async iterable, strips its items and closes it', async (t) => {
  let close
  const closed = new Promise((resolve) => (close = resolve))
  async function* endless() {
    try {
      for (let count = 0; ; count++) yield { count, secret: 1 }
    } finally {
      close(true)
    }
  }
  const routes = [
    stream({ path: '/endless', item: Count }, endless),
    stream({ path: '/misfit', item: Count }, () => concat([{ count: 1 }, { count: null }])),
  ]
  const app = await startApp(t, { routes })
  for await (const chunk of await app.open('/endless')) {
    t.match(chunk.toString(), /^\{"count":0\}\n/)
    break
  }
  t.ok(await closed)
  t.match((await app.ask('/misfit')).lines, [{ count: 1 }, { error: { status: 500 } }])
})

t.test('a wrong definition is named', async (t) => {
  const define = (spec) => () => composite({ path: '/', response: Count, ...spec }, () => ({}))
  t.throws(define({ path: '/a/{id}' }), /path reads like \/orders\/:orderId/)
  t.throws(define({ path: '/:id' }), /id must be both in the path and in params/)
  t.throws(define({ response: undefined }), /response must be a schema, or be left out/)
  t.throws(define({ body: Count }), /a body needs a method/)
  t.throws(define({ query: Type.Object({ fields: Type.String() }) }), /fields is taken/)
})
