import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import net from 'node:net'
import { join } from 'node:path'
import tls from 'node:tls'
import t from 'tap'
import { composite, each, proxy, run, Type, upstream } from 'braid-bff'
import { failureOf, valueOf } from '../helpers/apis.js'
import { startApp } from '../helpers/app.js'
import { newAuthority } from '../helpers/certificates.js'
import { until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { startSquid, startTinyproxy } from '../helpers/outbound-proxies.js'
import { scratch } from '../helpers/processes.js'
import { mockTokenEndpoint } from '../helpers/token-endpoint.js'

const authority = await newAuthority()
const [server, first, second] = await Promise.all(
  ['server', 'first', 'second'].map((name) => authority.issue(name)),
)
const MUTUAL = { tls: { ...server, ca: authority.cert, requestCert: true, rejectUnauthorized: true } }
const Text = Type.String()
const OPERATIONS = {
  get: { path: '/items/{id}', response: Text },
  create: { method: 'POST', path: '/items', body: Text, response: Text },
  upload: { method: 'PUT', path: '/file', raw: true },
}

const CACHEABLE = { 'cache-control': 'max-age=600', 'last-modified': new Date(0).toUTCString() }
const echo = (call) => call.json(call.body || call.url, CACHEABLE)

async function listen(t, listener) {
  const sockets = new Set()
  listener.on('connection', (socket) => sockets.add(socket.on('error', () => {})))
  await once(listener.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (listener.close(), sockets.forEach((socket) => socket.destroy())))
  return { port: listener.address().port, sockets }
}

for (const [name, startProxy, password] of [
  ['Squid', startSquid, 'p@ss:w/rd#ü'],
  ['Tinyproxy', startTinyproxy, 'pass-word'],
]) {
  t.test(name, async (t) => {
    const [plain, secure, closed] = await Promise.all([
      mockUpstream(t, echo),
      mockUpstream(t, echo, MUTUAL),
      mockUpstream(t, echo),
    ])
    const issuers = await Promise.all([mockTokenEndpoint(t), mockTokenEndpoint(t, MUTUAL)])
    const outbound = await startProxy(t, {
      password,
      tunnelPorts: [secure.port, issuers[1].port],
      closedPorts: [closed.port],
    })
    const folder = scratch(t, { ca: authority.cert, ...first })
    const files = { caFile: join(folder, 'ca'), certFile: join(folder, 'cert'), keyFile: join(folder, 'key') }
    const apiAt = ({ url }, options) =>
      upstream('api', OPERATIONS, {
        url,
        proxyUrl: outbound.url,
        timeoutMs: 20_000,
        retries: 0,
        ...files,
        ...options,
      })

    for (const [index, mock] of [plain, secure].entries()) {
      await t.test(`serves an ${index === 0 ? 'http' : 'https'} upstream`, async (t) => {
        const api = apiAt(mock, { query: { key: 'k' } })
        const ids = Array.from({ length: 20 }, (_, id) => id)
        t.strictSame(
          await valueOf(each(ids, (id) => api.get(id))),
          ids.map((id) => `/items/${id}?key=k`),
        )
        t.equal(await valueOf(api.create({ body: 'ü' })), '"ü"')
        const app = await startApp(t, { routes: [proxy({ method: 'PUT', path: '/' }, () => api.upload())] })
        const body = 'x'.repeat(300_000)
        t.ok((await app.ask('/', { method: 'PUT', body })).body === body)
        t.strictSame(
          new Set(mock.calls.map(({ headers }) => `${headers.host} ${headers['proxy-authorization']}`)),
          new Set([`127.0.0.1:${mock.port} undefined`]),
        )
        if (mock === plain) t.match(mock.calls[0].headers.via, new RegExp(name, 'i'))

        const before = mock.calls.length
        await valueOf(api.get(0))
        t.equal(mock.calls.length, before + 1, "the proxy's cache is not used")

        await valueOf(apiAt(mock, issuers[index].credentials).get(1))
        t.equal(mock.calls.at(-1).headers.authorization, 'Bearer t1')
      })

      await t.test('a wrong password is an outage, and nothing goes round the proxy', async (t) => {
        const proxyUrl = outbound.urlWith('wrong')
        const before = mock.calls.length + issuers[index].calls.length
        const api = apiAt(mock, { proxyUrl })
        const app = await startApp(t, {
          routes: [composite({ method: 'POST', path: '/' }, () => api.create({ body: '' }))],
        })
        const { status, headers, body } = await app.ask('/', { method: 'POST' })
        t.strictSame(
          [status, headers['www-authenticate'], body.writes[0].outcome],
          [502, undefined, 'failed'],
        )
        for (const options of [{}, issuers[index].credentials]) {
          const { kind, message } = await failureOf(apiAt(mock, { proxyUrl, ...options }).get(1))
          t.equal(kind, 'unavailable')
          t.match(message, new RegExp(`(?=.*status 40[17]).*the proxy at http://127.0.0.1:${outbound.port}`))
        }
        t.equal(mock.calls.length + issuers[index].calls.length, before)
      })
    }

    await t.test("the upstream's own refusals keep their meaning", async (t) => {
      for (const [status, kind] of [
        [401, 'denied'],
        [403, 'denied'],
        [404, 'not-found'],
        [422, 'rejected'],
      ]) {
        plain.answer = (call) => call.send(status)
        t.equal((await failureOf(apiAt(plain).get(status))).kind, kind)
      }
      plain.answer = echo
      if (name === 'Squid') {
        t.match(await failureOf(apiAt(closed).get(1)), {
          kind: 'unavailable',
          message: /status 403 from the proxy/,
        })
      }
    })

    await t.test('a proxy may itself be behind TLS', async (t) => {
      const names = new Set()
      const front = await listen(
        t,
        tls.createServer({ ...server, requestCert: true, rejectUnauthorized: false }, (near) => {
          names.add(`${near.servername} ${near.getPeerCertificate().subject?.CN}`)
          near
            .on('error', () => {})
            .pipe(net.connect(outbound.port, '127.0.0.1').on('error', () => {}))
            .pipe(near)
        }),
      )
      const proxyUrl = outbound.url.replace('http:', 'https:').replace(/127.*/, `localhost:${front.port}`)
      for (const mock of [plain, secure]) {
        t.equal(await valueOf(apiAt(mock, { proxyUrl, headers: { host: 'localhost' } }).get(1)), '/items/1')
      }
      t.strictSame(names, new Set(['localhost undefined']))
    })

    await t.test('new tunnels use a renewed certificate', async (t) => {
      secure.answer = (call) =>
        call.json(call.socket.getPeerCertificate().subject.CN, { connection: 'close' })
      const api = apiAt(secure)
      const app = await startApp(t, { routes: [composite({ path: '/', response: Text }, () => api.get(1))] })
      t.equal((await app.ask('/')).body, 'first')
      writeFileSync(files.certFile, second.cert)
      writeFileSync(files.keyFile, second.key)
      t.equal((await app.ask('/')).body, 'second')
    })

    await t.test('a proxy that is down is an outage', async (t) => {
      await outbound.stop('SIGINT')
      for (const mock of [plain, secure]) {
        t.match(await failureOf(apiAt(mock).get(1)), { kind: 'unavailable', message: /ECONNREFUSED/ })
      }
    })
  })
}

t.test('a proxy that hangs up or says nothing fails the call, and is left no connection', async (t) => {
  const mock = await mockUpstream(t, echo, { tls: server })
  const apiBehind = ({ port }) =>
    upstream('api', OPERATIONS, {
      url: mock.url,
      proxyUrl: `http://127.0.0.1:${port}`,
      timeoutMs: 500,
      retries: 0,
    })
  const rude = await listen(
    t,
    net.createServer((socket) => socket.on('data', () => socket.end())),
  )
  t.match(await failureOf(apiBehind(rude).get(1)), { kind: 'unavailable', message: /gave no tunnel/ })
  t.equal(rude.sockets.size, 1)

  for (const greeting of ['', 'HTTP/1.1 200 OK\r\n\r\n']) {
    const silent = await listen(
      t,
      net.createServer((socket) => socket.once('data', () => socket.write(greeting))),
    )
    t.equal((await failureOf(apiBehind(silent).get(1))).kind, 'timeout')
    await until(() => silent.sockets.size === 1 && [...silent.sockets][0].closed)
  }
})

t.test('HTTP_PROXY is not read', async (t) => {
  const [mock, other] = await Promise.all([mockUpstream(t, echo), mockUpstream(t, echo)])
  const env = { HTTP_PROXY: other.url, http_proxy: other.url }
  t.equal(await run(upstream('api', OPERATIONS, { url: mock.url }).get(1), { env }), '/items/1')
  t.equal(other.connections, 0)
})
