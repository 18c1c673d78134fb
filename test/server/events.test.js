import { EventEmitter, once } from 'node:events'
import t from 'tap'
import { composite, concat, Failure, proxy, source, stream, Type, upstream } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { eventReader, EVENTS, until } from '../helpers/http.js'
import { bearer, mockIssuer } from '../helpers/issuer.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { order, startShop } from '../helpers/shop.js'
import { flush, installClock, manual } from '../helpers/sources.js'

const HISTORY = '/users/7/order-history'
const DONE = 'id: end\nevent: done\ndata: {"done":true}'
const BEAT_MS = 15_000
const Pair = Type.Object({ a: Type.Unknown(), b: Type.Unknown() })
const down = () => new Failure('unavailable', 'down')
const after = (id, headers) => ({ headers: { ...EVENTS.headers, 'last-event-id': id, ...headers } })
const streamOf = (path, items, spec) => stream({ path, item: Type.Unknown(), ...spec }, items)

/** Serves the sources `a` and `b`, which are settled by hand, on mock time. */
const withHands = (body, env) => async (t) => {
  const [a, b] = [manual(), manual()]
  const record = () => ({ a: a.source, b: b.source })
  const routes = [
    composite({ path: '/composite', response: Pair }, record),
    composite({ path: '/headers', response: Pair, headers: ({ a }) => ({ 'x-a': a }) }, record),
    streamOf('/stream', () => concat([a.source, b.source])),
  ]
  const app = await startApp(t, { routes, env: { REQUEST_TIMEOUT_MS: '600000', ...env } })
  const clock = installClock()
  const started = async (hand) => {
    while (hand.runs === 0) await flush()
  }
  try {
    await body(t, { app, a, b, clock, started })
  } finally {
    clock.uninstall()
  }
}

t.test('events are chosen only if they are liked more than the other formats', async (t) => {
  const shop = await startShop(t)
  const [json, ndjson, events] = ['application/json', 'application/x-ndjson', 'text/event-stream']
  const table = [
    [events, events, events],
    ['Text/Event-Stream; q=0.1, */*', events, events],
    [`${events}, ${ndjson};q=0.9`, events, events],
    [`${json};q=0.9, ${events}`, events, events],
    [`${json}, ${events}`, json, ndjson],
    [`${events}, ${ndjson}`, ndjson, ndjson],
    [`${events};q=0`, json, ndjson],
    ['text/*', json, ndjson],
  ]
  for (const [accept, ...expected] of table) {
    const typeOf = async (path) =>
      (await shop.ask(path, { headers: { accept } })).headers['content-type'].split(';')[0]
    t.strictSame([await typeOf('/combined-data'), await typeOf(HISTORY)], expected, accept)
  }
})

t.test('each line is an event, never compressed, and only the last has the id end', async (t) => {
  const long = `a\r\n\n${'é'.repeat(2000)}`
  const routes = [
    composite({ path: '/composite', response: Pair }, () => ({ a: long, b: 2 })),
    streamOf('/lookalikes', () => concat([{ done: true }, { error: long }])),
    streamOf('/nothing', () => concat([undefined])),
    streamOf('/empty', () => concat([])),
  ]
  const app = await startApp(t, { routes, env: { COMPRESSION: 'true' } })
  const ask = (path) => app.ask(path, { headers: { ...EVENTS.headers, 'accept-encoding': 'gzip' } })
  const quoted = JSON.stringify(long)
  const table = {
    '/composite': `id: 1\ndata: {"field":"a","value":${quoted}}\n\nid: 2\ndata: {"field":"b","value":2}\n\nid: end\ndata: {"done":true}\n\n`,
    '/lookalikes': `id: 1\ndata: {"done":true}\n\nid: 2\ndata: {"error":${quoted}}\n\n${DONE}\n\n`,
    '/nothing': `id: 1\ndata: null\n\n${DONE}\n\n`,
    '/empty': `${DONE}\n\n`,
  }
  for (const [path, expected] of Object.entries(table)) {
    const { text, headers } = await ask(path)
    t.equal(text, expected)
    t.has(headers, {
      'content-type': 'text/event-stream; charset=utf-8',
      'cache-control': 'no-store',
      'x-accel-buffering': 'no',
    })
  }
})

t.test('a proxy, and a route with no response, take no notice', async (t) => {
  const mock = await mockUpstream(t, (call) => call.send(200, 'file'))
  const files = upstream('file', { get: { path: '/file', raw: true } })
  let writes = 0
  const routes = [
    proxy({ path: '/file' }, () => files.get()),
    composite({ method: 'POST', path: '/ping' }, () => source(() => ++writes, { write: true })),
  ]
  const app = await startApp(t, { routes, env: { FILE_SERVICE_URL: mock.url } })
  t.match(await app.ask('/file', after('end')), { status: 200, text: 'file' })
  t.strictSame([(await app.ask('/ping', { method: 'POST', ...after('end') })).status, writes], [204, 1])
})

for (const path of ['/composite', '/stream']) {
  t.test(
    `${path}: a heartbeat follows each silence, and none outlives the answer`,
    withHands(async (t, { app, a, b, clock, started }) => {
      const opening = app.open(path, EVENTS)
      await started(a)
      clock.tick(BEAT_MS - 1)
      await a.resolve(1)
      const next = eventReader(await opening)
      t.match(await next(), /^id: 1\n/)
      for (let beats = 0; beats < 2; beats++) {
        clock.tick(BEAT_MS)
        t.equal(await next(), ':')
      }
      clock.tick(BEAT_MS - 1)
      await b.resolve(2)
      t.match([await next(), await next()], [/^id: 2\n/, /^id: end\n/])
      t.strictSame([await next(), clock.countTimers()], [undefined, 0])
    }),
  )

  t.test(
    `${path}: a failure before the first event is a status`,
    withHands(async (t, { app, a, clock, started }) => {
      const asking = app.ask(path, EVENTS)
      await started(a)
      await a.reject(down())
      t.match(await asking, { status: 502, body: { status: 502 } })
      t.equal(clock.countTimers(), 0)
    }),
  )

  t.test(
    `${path}: a heartbeat begins a slow answer, and its failure is then the last event`,
    withHands(async (t, { app, a, clock, started }) => {
      const opening = app.open(path, EVENTS)
      await started(a)
      clock.tick(BEAT_MS)
      const response = await opening
      const next = eventReader(response)
      t.strictSame([response.statusCode, await next(), await next()], [200, 'id: 0', ':'])
      await a.reject(down())
      t.match(await next(), /^id: end\ndata: {"error":{.*"status":502/)
      t.equal(await next(), undefined)
    }),
  )

  t.test(
    `${path}: a caller that leaves cancels the work and the heartbeat`,
    withHands(async (t, { app, a, clock, started }) => {
      const opening = app.open(path, EVENTS)
      await started(a)
      clock.tick(BEAT_MS)
      ;(await opening).destroy()
      await once(a.signal, 'abort')
      t.equal(clock.countTimers(), 0)
      t.match(app.logs.at(-1), { path, status: 499 })
    }),
  )
}

for (const [name, path, env] of [
  ['a route with headers of its own', '/headers'],
  ['SSE_HEARTBEAT_MS=0', '/composite', { SSE_HEARTBEAT_MS: '0' }],
]) {
  t.test(
    `${name} is not begun by a heartbeat`,
    withHands(async (t, { app, a, b, clock, started }) => {
      const asking = app.ask(path, EVENTS)
      await started(a)
      clock.tick(3 * BEAT_MS)
      await a.resolve(1)
      await b.resolve(2)
      const { events, headers } = await asking
      t.strictSame(
        events.map((event) => event.split('\n')[0]),
        ['id: 1', 'id: 2', 'id: end'],
      )
      t.equal(headers['x-a'], path === '/headers' ? '1' : undefined)
    }, env),
  )
}

t.test(
  "heartbeats do not extend a step's deadline",
  withHands(
    async (t, { app, a, clock, started }) => {
      const asking = app.ask('/stream', EVENTS)
      await started(a)
      clock.tick(BEAT_MS + 1)
      t.match((await asking).events, ['id: 0', ':', /^id: end\ndata: {"error":{.*"status":504/])
    },
    { REQUEST_TIMEOUT_MS: String(BEAT_MS + 1) },
  ),
)

t.test('a reader that stalls holds the items back, and is cut off in spite of heartbeats', async (t) => {
  const generator = new EventEmitter()
  function* endless() {
    try {
      for (;;) yield 'x'.repeat(100_000)
    } finally {
      generator.emit('closed')
    }
  }
  const env = { STREAM_IDLE_TIMEOUT_MS: '300', SSE_HEARTBEAT_MS: '5' }
  const app = await startApp(t, { routes: [streamOf('/endless', () => concat(endless()))], env })
  const closed = once(generator, 'closed')
  const response = await app.open('/endless', EVENTS)
  response.on('error', () => {})
  const { status, lines } = await app.logOf(response)
  t.equal(status, 499)
  t.ok(lines < 500, `only what the sockets hold was made: ${lines} items`)
  await closed
})

t.test(
  'heartbeats do not pile up behind an event that has not left',
  withHands(async (t, { app, a, b, clock, started }) => {
    const opening = app.open('/composite', EVENTS)
    await started(a)
    await a.resolve('x'.repeat(30_000_000))
    const response = await opening
    clock.tick(10 * BEAT_MS)
    await b.resolve(2)
    const next = eventReader(response)
    t.strictSame([(await next()).slice(0, 5), (await next()).slice(0, 5)], ['id: 1', 'id: 2'])
  }),
)

t.test('a reconnect after the end is 204, readable across origins, and calls nothing', async (t) => {
  const origin = 'https://shop.example'
  const shop = await startShop(t, { env: { CORS_ORIGINS: origin } })
  for (const path of ['/combined-data', HISTORY]) {
    t.match(await shop.ask(path, after('end', { origin })), {
      status: 204,
      headers: { 'cache-control': 'no-store', 'access-control-allow-origin': origin },
    })
  }
  t.strictSame([...shop.users.calls, ...shop.orders.calls, ...shop.products.calls], [])
  const preflight = {
    origin,
    'access-control-request-method': 'GET',
    'access-control-request-headers': 'last-event-id',
  }
  t.match(await shop.ask(HISTORY, { method: 'OPTIONS', headers: preflight }), {
    headers: { 'access-control-allow-headers': 'last-event-id' },
  })
  t.equal(
    (await shop.ask('/combined-data', { headers: { 'last-event-id': 'end' } })).status,
    200,
    'JSON takes no notice',
  )
})

t.test('a reconnect still needs its token', async (t) => {
  const issuer = await mockIssuer(t)
  const app = await startApp(t, {
    routes: [streamOf('/mine', () => concat([1]), { auth: true })],
    env: issuer.env,
  })
  t.equal((await app.ask('/mine', after('end'))).status, 401)
  t.equal((await app.ask('/mine', after('end', bearer(await issuer.sign()).headers))).status, 204)
})

t.test('a reconnect after a break starts afresh, and makes no write', async (t) => {
  const shop = await startShop(t)
  const answer = await shop.ask(HISTORY, after('1'))
  t.strictSame(answer.events, [...[1, 2].map((id) => `id: ${id}\ndata: ${JSON.stringify(order(id))}`), DONE])
  t.match(await shop.logOf(answer), { status: 200, lines: 2 })

  const view = (options) => shop.ask('/products/1/views', { json: { userId: 1 }, ...options })
  const views = () => shop.products.calls.filter(({ method }) => method === 'POST').length
  t.match(await view(after('0')), { status: 412, body: { detail: /Last-Event-ID/ } })
  t.equal(views(), 0)
  await view(EVENTS)
  await until(() => views() === 1)
})
