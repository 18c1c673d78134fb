import { AsyncLocalStorage } from 'node:async_hooks'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import { Registry } from 'prom-client'
import t from 'tap'
import { braid, composite, Id, Type, upstream } from 'braid-bff'
import { ask } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { pipelined } from '../helpers/pipelined.js'

const Reading = Type.Object({ celsius: Type.Number() }, { $id: 'Reading' })
const sensors = upstream(
  'sensor',
  { latest: { path: '/{id}', response: Reading } },
  { keepHeaders: ['X-Quota', 'set-cookie'] },
)
const route = composite(
  {
    path: '/rooms/:id',
    params: Type.Object({ id: Id }),
    response: Type.Object({ reading: Reading }),
    cacheControl: 'public, max-age=5',
    hooks: {
      async preHandler({ params }) {
        if (params.id === 13) throw Object.assign(new Error('Not that room.'), { statusCode: 403 })
      },
      async onSend({ upstreamHeaders }, reply) {
        reply.headers({ ...upstreamHeaders.sensor })
      },
    },
  },
  ({ params }) => ({ reading: sensors.latest(params.id) }),
)

t.test('routes register in an existing app, take hooks, and change nothing around them', async (t) => {
  const mock = await mockUpstream(t, (call) =>
    call.json({ celsius: 21 }, { 'x-quota': '9', 'x-internal': 'no', 'set-cookie': 'a=1' }),
  )
  const registry = new Registry()
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(swagger, { openapi: {} })
  app.post('/own', ({ body }) => ({ body }))
  await app.register(braid, {
    prefix: '/bff',
    routes: [route],
    env: { SENSOR_SERVICE_URL: mock.url },
    registry,
  })
  const url = await app.listen({ host: '127.0.0.1', port: 0 })

  const answer = await ask(`${url}/bff/rooms/1`)
  t.strictSame(answer.body, { reading: { celsius: 21 } })
  t.match(answer.headers, {
    'x-quota': '9',
    'cache-control': 'public, max-age=5',
    'x-internal': undefined,
    'set-cookie': undefined,
  })
  t.match(await ask(`${url}/bff/rooms/13`), { status: 403, body: { detail: 'Not that room.' } })

  const own = await ask(`${url}/own`, { body: 'text', headers: { 'content-type': 'text/plain' } })
  t.strictSame([own.body, own.headers['x-request-id']], [{ body: 'text' }, undefined])
  t.match(
    await registry.metrics(),
    'braid_requests_total{method="GET",route="/bff/rooms/:id",status="200"} 1',
  )
  t.hasProp(app.swagger().paths, '/bff/rooms/{id}')
})

t.test('a missing setting or a wrong option stops the start', async (t) => {
  const start = (options) =>
    Fastify()
      .register(braid, { routes: [route], env: {}, ...options })
      .ready()
  await t.rejects(start(), /SENSOR_SERVICE_URL is not set/)
  await t.rejects(start({ routes: route }), /routes is a list/)
  await t.rejects(
    start({ routes: [{}], upstreams: [] }),
    /Expected what composite\(\), stream\(\) or proxy\(\) returns/,
  )
  await t.rejects(start({ upstreams: [sensors, upstream('Sensor', {})] }), /Sensor is declared twice/)
})

t.test(
  "a route's functions see their own request's AsyncLocalStorage, also after a shared call",
  async (t) => {
    const storage = new AsyncLocalStorage()
    const mock = await mockUpstream(t, (call) => call.json({ celsius: 21 }))
    const response = Type.Object({ before: Type.String(), after: Type.String() })
    const own = composite({ path: '/', response }, () => ({
      before: storage.getStore(),
      after: sensors.latest(1).map(() => storage.getStore()),
    }))
    const app = Fastify().addHook('onRequest', ({ headers }, _, done) => storage.run(headers['x-name'], done))
    t.teardown(() => app.close())
    await app.register(braid, { routes: [own], upstreams: [], env: { SENSOR_SERVICE_URL: mock.url } })
    const url = await app.listen({ host: '127.0.0.1', port: 0 })
    const names = ['ann', 'bob', 'cy']
    const bodies = await pipelined(
      url,
      names.map((name) => ['/', { 'x-name': name }]),
    )
    t.strictSame([bodies, mock.calls.length], [names.map((name) => ({ before: name, after: name })), 1])
  },
)
