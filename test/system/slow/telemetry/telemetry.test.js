import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { SpanKind } from '@opentelemetry/api'
import t from 'tap'
import { until } from '../../../helpers/http.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { CLI, scratch, startCli } from '../../../helpers/processes.js'
import { answerShop, shopUrls, startShop } from '../../../helpers/shop.js'

const TRACE_ID = '0af7651916cd43dd8448eb211c80319c'
const TRACED = {
  headers: { traceparent: `00-${TRACE_ID}-b7ad6b7169203331-01`, authorization: 'Bearer secret' },
}

t.test(
  'metrics count routes, calls, retries and defaults, under labels that no caller chooses',
  async (t) => {
    const shop = await startShop(t)
    shop.users.answer = (call) => call.send(500)
    await shop.ask('/combined-data')
    for (const id of [71717, 82828]) {
      await Promise.all([shop.ask(`/products/${id}`), shop.ask(`/nowhere/${id}`)])
    }
    const expected = {
      'braid_requests_total{method="GET",route="/products/:productId",status="200"}': 2,
      'braid_requests_total{method="any",route="unmatched",status="404"}': 2,
      'braid_request_duration_seconds_bucket{method="GET",route="/combined-data",le="+Inf"}': 1,
      'braid_upstream_calls_total{upstream="user",outcome="unavailable"}': 2,
      'braid_upstream_call_duration_seconds_count{upstream="product"}': 7,
      'braid_upstream_retries_total{upstream="user"}': 1,
      'braid_defaults_total{route="/combined-data",field="user",upstream="user",kind="unavailable"}': 1,
    }
    for (const [sample, value] of Object.entries(expected)) t.equal(await shop.metric(sample), value, sample)
    const { text } = await shop.ask('/metrics')
    t.match(text, /^nodejs_eventloop_lag_p99_seconds /m)
    t.notMatch(text, /\{.*(71717|82828).*\}/)
  },
)

async function exportSpans(t, env, path = '/combined-data') {
  const upstream = await mockUpstream(t, (call) =>
    call.url.startsWith('/products')
      ? call.send(404)
      : call.url.includes('secret')
        ? call.send(503)
        : answerShop(call),
  )
  const collector = await mockUpstream(t, (call) => call.send(200))
  const braid = await startCli(t, {
    ...shopUrls(upstream.url),
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    ...env,
  })
  await braid.ask(path, TRACED)
  t.equal(await braid.stop(), 0)
  return { upstream, exports: collector.calls }
}

t.test("a span for the request and each call is exported, within the caller's trace", async (t) => {
  const env = {
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_SERVICE_NAME: 'shop-bff',
    OTEL_EXPORTER_OTLP_HEADERS: 'x-team=a',
  }
  const { upstream, exports } = await exportSpans(t, env)
  t.match(exports, [{ url: '/v1/traces', headers: { 'x-team': 'a' }, body: /shop-bff/ }])
  t.notMatch(exports[0].body, /secret/)
  const { spans } = JSON.parse(exports[0].body).resourceSpans[0].scopeSpans[0]
  t.strictSame(spans.map(({ name }) => name).sort(), [
    'GET /combined-data',
    'GET order.byId',
    'GET product.byId',
    'GET user.byId',
  ])
  const [request, userCall] = ['GET /combined-data', 'GET user.byId'].map((wanted) =>
    spans.find(({ name }) => name === wanted),
  )
  t.match(request, { traceId: TRACE_ID, parentSpanId: 'b7ad6b7169203331' })
  t.match(JSON.stringify(request.attributes), /product=not-found/)
  t.equal(userCall.parentSpanId, request.spanId)
  t.equal(
    upstream.calls.find(({ url }) => url === '/users/1').headers.traceparent,
    `00-${TRACE_ID}-${userCall.spanId}-01`,
  )
})

t.test('spans have what the HTTP conventions require, and no value of a query', async (t) => {
  const env = {
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    USER_SERVICE_BATCH: 'true',
    USER_SERVICE_RETRIES: '0',
  }
  const attributesOf = async (path) => {
    const { upstream, exports } = await exportSpans(t, env, path)
    t.notMatch(exports[0].body, /secret/)
    const { spans } = JSON.parse(exports[0].body).resourceSpans[0].scopeSpans[0]
    const plain = ({ key, value }) => [key, Object.values(value)[0]]
    return {
      upstream,
      ...Object.fromEntries(
        spans.map(({ name, attributes }) => [name, Object.fromEntries(attributes.map(plain))]),
      ),
    }
  }
  const spans = await attributesOf('/combined-data?userId=secret&secret&c2VjcmV0secret==')
  t.has(spans['GET /combined-data'], {
    'http.request.method': 'GET',
    'url.scheme': 'http',
    'url.path': '/combined-data',
    'url.query': 'userId=REDACTED&REDACTED&REDACTED',
    'http.route': '/combined-data',
    'http.response.status_code': 200,
    'network.protocol.version': '1.1',
  })
  t.has(spans['GET user.byId'], {
    'url.full': `${spans.upstream.url}/users?id=REDACTED`,
    'server.address': '127.0.0.1',
    'server.port': spans.upstream.port,
    'http.response.status_code': 503,
    'error.type': '503',
  })
  t.match(spans['GET order.byId'], { 'http.response.status_code': 200, 'error.type': undefined })
  t.equal(
    (await attributesOf('/combined-data?userId=secret&fields=user'))['GET /combined-data']['error.type'],
    '503',
  )
})

t.test('in an app with its own SDK there is one trace, and one traceparent on each call', async (t) => {
  const command = [process.execPath, fileURLToPath(new URL('traced-host.js', import.meta.url))]
  for (const TRACE_HTTP of ['', 'true']) {
    const upstream = await mockUpstream(t, (call) => call.json(1))
    const env = {
      NOTE_SERVICE_URL: upstream.url,
      NOTE_SERVICE_CONCURRENCY: '1',
      NOTE_SERVICE_HEADERS: '{"baggage":"fixed=1"}',
      TRACE_HTTP,
    }
    const host = await startCli(
      t,
      { ...env, OTEL_TRACES_EXPORTER: 'otlp', OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' },
      { command },
    )
    t.equal((await host.ask('/notes', { headers: { ...TRACED.headers, baggage: 'own=1' } })).status, 200)
    const spans = await until(async () => {
      const all = (await host.ask('/spans')).body.filter(({ traceId }) => traceId === TRACE_ID)
      return all.some(({ kind }) => kind === SpanKind.SERVER) && all
    })
    const ofKind = (wanted) => spans.filter(({ kind }) => kind === wanted)
    const request = spans.find(
      ({ name, kind }) =>
        name === 'GET /notes' && kind === (TRACE_HTTP ? SpanKind.INTERNAL : SpanKind.SERVER),
    )
    t.match(ofKind(SpanKind.SERVER), { length: 1, 0: { name: 'GET /notes', parentId: 'b7ad6b7169203331' } })
    t.equal(upstream.calls[1].headers.baggage, 'fixed=1')
    t.strictSame(
      ofKind(SpanKind.CLIENT).map(({ name, parentId }) => [name, parentId]),
      [...Array(4).fill('GET note.byId'), 'GET'].map((name) => [name, request.spanId]),
    )
    t.strictSame(
      upstream.calls.map(({ headers }) => headers.traceparent),
      ofKind(SpanKind.CLIENT).map(({ spanId }) => `00-${TRACE_ID}-${spanId}-01`),
    )
  }
})

t.test('the default protocol is protobuf, and the standard sampler settings hold', async (t) => {
  t.match((await exportSpans(t, {})).exports, [
    { headers: { 'content-type': 'application/x-protobuf' }, body: /GET user\.byId/ },
  ])
  t.strictSame((await exportSpans(t, { OTEL_TRACES_SAMPLER: 'always_off' })).exports, [])
})

t.test('what is off is not loaded', async (t) => {
  const hook = `export const resolve = (specifier, context, next) => {
    if (/^(@opentelemetry\\/(?!api$)|@redis|jiti|pino-pretty|@fastify\\/(cors|compress))/.test(specifier)) throw new Error('loaded ' + specifier)
    return next(specifier, context)
  }`
  const register = `import { register } from 'node:module'\nregister('./hook.mjs', import.meta.url)`
  const guard = pathToFileURL(
    join(scratch(t, { 'hook.mjs': hook, 'register.mjs': register }), 'register.mjs'),
  ).href
  const start = (env) => startCli(t, env, { command: [process.execPath, '--import', guard, CLI] })
  t.equal((await (await start({})).ask('/combined-data')).status, 200)
  await t.rejects(start({ OTEL_TRACES_EXPORTER: 'otlp' }), /loaded @opentelemetry/)
})
