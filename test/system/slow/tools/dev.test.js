import { once } from 'node:events'
import { Agent } from 'node:http'
import { connect } from 'node:net'
import t from 'tap'
import { saying, startDev } from '../../../helpers/dev.js'
import { ask, eventReader, EVENTS, open } from '../../../helpers/http.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { runCli, scratch } from '../../../helpers/processes.js'

const FILES = {
  'routes/_users.ts': `import { Type, upstream } from 'braid-bff'
export const User = Type.Object({ name: Type.String() })
export const users = upstream('user', {
  byId: { path: '/users/{id}', response: User },
  rename: { method: 'PUT', path: '/users/{id}', body: User },
})`,
  'routes/user.ts': `import { composite, Type } from 'braid-bff'
import { User, users } from './_users.js'
export default [
  composite({ path: '/user', response: User }, () => users.byId(1)),
  composite({ method: 'POST', path: '/user', body: User }, ({ body }) => users.rename(1, { body })),
]`,
  'routes/hooks.ts': `import { run } from 'braid-bff'
import { users } from './_users.js'
export default async (app) => app.addHook('onRequest', async (request, reply) => {
  if (request.headers['x-look-up']) reply.header('x-name', (await run(users.byId(2))).name)
})`,
}

t.test('it refuses production, from the environment and from .env', async (t) => {
  for (const [env, files] of [[{ NODE_ENV: 'production' }], [{}, { '.env': 'NODE_ENV=production' }]]) {
    const { code, stderr } = await runCli(t, ['dev'], env, scratch(t, files))
    t.equal(code, 1)
    t.match(stderr, /^braid-bff: dev does not run where NODE_ENV is production.*\n$/)
  }
})

t.test('a port that is taken is named', async (t) => {
  const { port } = await mockUpstream(t)
  t.match(await runCli(t, ['dev'], { PORT: port }), { code: 1, stderr: /Cannot listen.*change PORT/ })
})

t.test('events and heartbeats are passed on as they come', async (t) => {
  const users = await mockUpstream(t)
  const env = { USER_SERVICE_URL: users.url, USER_SERVICE_TIMEOUT_MS: '60000', SSE_HEARTBEAT_MS: '20' }
  const dev = await startDev(t, FILES, { env })
  const next = eventReader(await open(`${dev.url}/user`, EVENTS))
  t.strictSame([await next(), await next(), await next()], ['id: 0', ':', ':'])
  t.equal((await dev.ask('/user', { headers: { ...EVENTS.headers, 'last-event-id': 'end' } })).status, 204)
})

t.test('with --mock', async (t) => {
  const dev = await startDev(t, FILES, { args: ['--mock'], env: { HOST: '127.0.0.2' } })
  const { port } = new URL(dev.url)

  t.test('no upstream is needed, by a route or by a hook', async (t) => {
    const { status, body, headers } = await dev.ask('/user', { headers: { 'x-look-up': '1' } })
    t.equal(status, 200)
    t.type(body.name, 'string')
    t.ok(headers['x-name'])
    t.ok((await dev.ask('/openapi.json')).body.paths['/user'])
    t.ok(await dev.says(/"path":"\/user","ip":"127.0.0.1","status":200/))
  })

  t.test('HOST is not heeded', (t) =>
    t.rejects(once(connect(port, '127.0.0.2'), 'connect'), { code: 'ECONNREFUSED' }),
  )

  t.test('/ leads to the playground, which answers only its own page', async (t) => {
    t.match(await dev.ask('/'), { status: 302, headers: { location: '/__braid/' } })
    t.match(await dev.ask('/__braid/'), {
      status: 200,
      headers: { 'content-security-policy': "default-src 'self'" },
    })
    t.equal((await dev.ask('/__braid/../package.json')).status, 404)
    const foreign = [
      { host: `shop.example:${port}` },
      { host: `localhost.shop.example:${port}` },
      { origin: 'http://shop.example' },
      { origin: 'http://localhost:5173' },
      { origin: 'null' },
    ]
    for (const headers of foreign) {
      t.equal((await dev.ask('/__braid/events', { headers })).status, 403)
      t.equal((await dev.setMood('user', 'failing', headers)).status, 403)
    }
    t.equal((await dev.ask('/user')).status, 200)
    t.equal((await dev.setMood('user', 'healthy', { origin: dev.url })).status, 200)
    t.equal((await dev.setMood('user', 'sulky')).status, 400)
    t.equal((await dev.setMood('nobody', 'slow')).status, 400)
  })

  t.test('a page on another local port may call the routes, until CORS_ORIGINS says who may', async (t) => {
    const from = async (origin, options) =>
      (await dev.ask('/user', { ...options, headers: { origin, ...options?.headers } })).headers
    const preflight = {
      method: 'OPTIONS',
      headers: { 'access-control-request-method': 'POST', 'access-control-request-headers': 'authorization' },
    }
    t.match(await from('http://localhost:5173'), {
      'access-control-allow-origin': 'http://localhost:5173',
      'access-control-expose-headers': 'x-request-id',
      vary: /Accept.*Origin/,
    })
    t.match(await from('http://localhost:5173', preflight), {
      'access-control-allow-headers': 'authorization',
    })
    t.notOk((await from('http://shop.example'))['access-control-allow-origin'])
    dev.save('.env', 'CORS_ORIGINS=http://shop.example')
    t.ok((await from('http://shop.example'))['access-control-allow-origin'])
    t.notOk((await from('http://localhost:5173'))['access-control-allow-origin'])
  })

  t.test('a body that is too large is refused, and its connection goes on', async (t) => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 })
    t.teardown(() => agent.destroy())
    for (let round = 0; round < 5; round++) {
      t.equal((await dev.ask('/user', { agent, json: { name: 'x'.repeat(4e6) } })).status, 413)
    }
    t.equal((await dev.ask('/user', { agent })).status, 200)
  })

  t.test('a route at / is served', async (t) => {
    dev.save('routes/home.ts', saying("'home'", { path: '/' }))
    t.equal(await dev.hears('/'), 'home')
  })
})

t.test('the switches', async (t) => {
  const upstream = await mockUpstream(t, (call) => call.json({ name: 'Ada' }))
  const env = {
    USER_SERVICE_URL: upstream.url,
    USER_SERVICE_BREAKER_MIN_CALLS: 2,
    USER_SERVICE_BREAKER_OPEN_MS: 600_000,
  }
  const dev = await startDev(
    t,
    { ...FILES, '.env': 'USER_SERVICE_TIMEOUT_MS=60000\nREQUEST_TIMEOUT_MS=60000' },
    { env },
  )
  const kind = async (options) => (await dev.ask('/user', options)).body.failures?.[0].kind

  /** Sends a request as the playground does, and resolves once its call is under way. */
  async function underWay(id) {
    const events = await open(`${dev.url}/__braid/events`)
    const answer = dev.ask('/user', { headers: { 'x-request-id': `playground-${id}` } })
    for await (const chunk of events) if (String(chunk).includes('"label":"user.byId"')) break
    return { answer }
  }

  t.test('failing opens the breaker, and healthy closes it at once', async (t) => {
    t.strictSame((await dev.setMood('user', 'failing')).body, { user: 'failing' })
    t.strictSame([await kind(), await kind(), await kind()], ['unavailable', 'unavailable', 'circuit-open'])
    t.strictSame(upstream.calls, [])
    await dev.setMood('user', 'healthy')
    t.strictSame((await dev.ask('/user')).body, { name: 'Ada' })
  })

  t.test('frozen holds a call until the switch is moved', async (t) => {
    await dev.setMood('user', 'frozen')
    const before = upstream.calls.length
    const { answer } = await underWay(1)
    t.equal(upstream.calls.length, before)
    await dev.setMood('user', 'healthy')
    t.equal((await answer).status, 200)
  })

  t.test('slow answers in the end', async (t) => {
    await dev.setMood('user', 'slow')
    t.equal((await dev.ask('/user')).status, 200)
  })

  t.test('a switch outlives a reload', async (t) => {
    dev.save('.env', 'USER_SERVICE_TIMEOUT_MS=50')
    t.equal(await kind(), 'timeout', 'slow is slower than that')
    await dev.setMood('user', 'frozen')
    t.match((await ask(`${dev.url}/user`, { json: { name: 'Bo' } })).body, {
      status: 504,
      writes: [{ outcome: 'unknown' }],
    })
  })
})
