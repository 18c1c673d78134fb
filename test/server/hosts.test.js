import http2 from 'node:http2'
import { text } from 'node:stream/consumers'
import multipart from '@fastify/multipart'
import underPressure from '@fastify/under-pressure'
import Fastify from 'fastify'
import { Registry } from 'prom-client'
import t from 'tap'
import { braid, composite, source, stream, Type, upstream } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { ask, until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'

const Note = Type.Object({ text: Type.String() })
const notes = upstream('note', { get: { path: '/', response: Note } })
const routes = [
  composite({ path: '/note', response: Note }, () => notes.get().pick('text')),
  composite({ method: 'DELETE', path: '/note', response: Type.Object({}) }, () => ({
    dropped: notes.get.invalidate(),
  })),
  composite({ method: 'POST', path: '/upload', response: Note }, (request) => ({
    text: source(async () => String(await (await request.file()).toBuffer())),
  })),
  stream({ path: '/endless', item: Type.String() }, async function* () {
    for (;;) yield 'x'.repeat(10_000)
  }),
]

/** A team's app. `setUp` gets it, and a function that registers Braid in it. */
async function startHost(t, setUp = (_, plugIn) => plugIn(), options = {}) {
  const mock = await mockUpstream(t, (call) => call.json({ text: `call ${mock.calls.length}` }))
  const logs = []
  const app = Fastify({
    logger: { stream: { write: (line) => logs.push(JSON.parse(line)) } },
    forceCloseConnections: true,
    ...options,
  })
  t.teardown(() => app.close())
  const plugIn = ({ env, ...more } = {}) =>
    app.register(braid, { routes, env: { NOTE_SERVICE_URL: mock.url, ...env }, ...more })
  await setUp(app, plugIn)
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  const lineOf = (id) => until(() => logs.find(({ msg, requestId }) => msg === 'request' && requestId === id))
  return { url, mock, lineOf }
}

t.test("a refusal by the app's own hook is logged and counted, and its later hooks still run", async (t) => {
  const registry = new Registry()
  const host = await startHost(t, (app, plugIn) => {
    app.addHook('onRequest', () => Promise.reject(new Error('the session store is down')))
    app.addHook(
      'onSend',
      async (request, reply) => void reply.header('x-kept', JSON.stringify(request.upstreamHeaders)),
    )
    return plugIn({ registry })
  })
  const answer = await ask(`${host.url}/note`, { headers: { 'x-request-id': 'r' } })
  t.match(answer, { status: 500, headers: { 'x-kept': '{}', 'x-request-id': 'r' }, body: { requestId: 'r' } })
  t.match(await host.lineOf('r'), { status: 500, error: { message: 'the session store is down' } })
  t.match(await registry.metrics(), 'braid_requests_total{method="GET",route="/note",status="500"} 1')
})

t.test("the failure of the app's onSend hook is a problem too", async (t) => {
  const host = await startHost(
    t,
    (app, plugIn) => (app.addHook('onSend', () => Promise.reject(new Error('secret'))), plugIn()),
  )
  t.match(await ask(`${host.url}/note`), {
    status: 500,
    body: { detail: /log has the cause/, message: undefined },
  })
})

t.test("the app's under-pressure and multipart work on Braid's routes", async (t) => {
  let isWell = true
  const host = await startHost(t, async (app, plugIn) => {
    await app.register(underPressure, {
      healthCheck: async () => isWell,
      healthCheckInterval: 10,
      retryAfter: 9,
    })
    await app.register(multipart)
    await plugIn()
  })
  const body = new FormData()
  body.append('file', new Blob(['minutes']))
  t.strictSame(await (await fetch(`${host.url}/upload`, { method: 'POST', body })).json(), {
    text: 'minutes',
  })
  isWell = false
  const shed = await until(() => ask(`${host.url}/note`).then((answer) => answer.status !== 200 && answer))
  t.match(shed, { status: 503, headers: { 'retry-after': '9', 'content-type': /problem/ } })
})

t.test(
  'on HTTP/2, answers are logged as what they are, and a caller that leaves or stalls is let go',
  async (t) => {
    const host = await startHost(t, (_, plugIn) => plugIn({ env: { STREAM_IDLE_TIMEOUT_MS: '200' } }), {
      http2: true,
    })
    const session = http2.connect(host.url)
    t.teardown(() => session.destroy())
    const request = (id, path, more) =>
      session
        .request({ ':path': path, 'x-request-id': id, ...more })
        .on('error', () => {})
        .end()
    const statusOf = async (id) => (await host.lineOf(id)).status

    t.equal(await text(request('json', '/note')), '{"text":"call 1"}')
    t.match(await text(request('lines', '/note', { accept: 'application/x-ndjson' })), /"done":true/)
    await text(request('head', '/note', { ':method': 'HEAD' }))
    await text(request('wrong', '/note?fields=x'))
    t.strictSame(await Promise.all(['json', 'lines', 'head', 'wrong'].map(statusOf)), [200, 200, 200, 400])

    host.mock.answer = undefined
    const leaving = request('left', '/note')
    const call = await host.mock.next()
    leaving.close(http2.constants.NGHTTP2_CANCEL)
    t.strictSame([await call.abandoned, await statusOf('left')], [true, 499])
    const stalled = request('stalled', '/endless')
    t.equal(await statusOf('stalled'), 499)
    await t.rejects(text(stalled), /INTERNAL_ERROR/)
  },
)

t.test('two registrations share a registry, and a cache if their settings are the same', async (t) => {
  const registry = new Registry()
  const env = { NOTE_SERVICE_CACHE_TTL_MS: '600000' }
  const { url } = await startHost(t, async (_, plugIn) => {
    for (const prefix of ['/v1', '/v2']) await plugIn({ prefix, registry, env })
    await plugIn({ prefix: '/other', registry })
  })
  const textAt = async (prefix) => (await ask(`${url}${prefix}/note`)).body.text
  t.strictSame(
    [await textAt('/v1'), await textAt('/v2'), await textAt('/other')],
    ['call 1', 'call 1', 'call 2'],
  )
  await ask(`${url}/v2/note`, { method: 'DELETE' })
  t.equal(await textAt('/v1'), 'call 3')
  const metrics = await registry.metrics()
  t.strictSame(metrics.match(/^braid_upstream_calls_total.*"ok".*/gm), [
    'braid_upstream_calls_total{upstream="note",outcome="ok"} 3',
  ])
  t.match(metrics, 'braid_requests_total{method="GET",route="/other/note",status="200"} 1')
})

t.test("the plugin also works within Braid's own server", async (t) => {
  const mock = await mockUpstream(t, (call) => call.json({ text: 'a' }))
  const env = { NOTE_SERVICE_URL: mock.url }
  const app = await startApp(t, {
    routes,
    env,
    plugins: [async (app) => app.register(braid, { prefix: '/old', routes, env })],
  })
  t.strictSame((await app.ask('/old/note')).body, { text: 'a' })
  t.equal(await app.metric('braid_requests_total{method="GET",route="/old/note",status="200"}'), 1)
})

t.test('an OpenMetrics registry gets the same names', async (t) => {
  const registry = new Registry(Registry.OPENMETRICS_CONTENT_TYPE)
  await ask(`${(await startHost(t, (_, plugIn) => plugIn({ registry }))).url}/note`)
  for (const metrics of [await registry.metrics(), await registry.metrics()]) {
    t.match(metrics, /^# TYPE braid_requests counter\nbraid_requests_total\{/m)
    t.notMatch(metrics, /_total_total/)
  }
})
