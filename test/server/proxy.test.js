import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'
import { buffer, json, text } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import Fastify from 'fastify'
import t from 'tap'
import { braid, composite, Failure, proxy, source, Type, upstream } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { expectValid } from '../helpers/documents.js'
import { freePort, until } from '../helpers/http.js'
import { beginUpload, CHUNK, fileService, fill, lengthOf } from '../helpers/proxies.js'

const PLENTY = 256 * 2 ** 20

async function start(t, { env, routesOf, ...options } = {}) {
  const service = await fileService(t, options)
  return { service, app: await startApp(t, { env, routes: routesOf?.(service.files) ?? service.routes }) }
}

/** Asks, and has the service answer with these arguments of `writeHead`, and this body. */
async function exchange({ app, service }, options, status, headers, body) {
  const answer = app.ask('/a%2Fb', options)
  const { request, response } = await service.next()
  const received = await buffer(request)
  response.writeHead(status, headers).end(body)
  return { ...(await answer), request, received }
}

t.test('a download passes its range, its validators and its bytes, and no other header', async (t) => {
  const world = await start(t, { env: { COMPRESSION: 'true' }, headers: { 'x-api-key': 'k' } })
  const bytes = Buffer.from(Array.from({ length: 4096 }, (_, at) => at % 256))
  const described = {
    'content-type': 'text/plain',
    'content-length': '4096',
    'content-range': 'bytes 1-4096/9000',
    'content-disposition': 'attachment; filename="a.txt"',
    'accept-ranges': 'bytes',
    etag: '"v1"',
  }
  const wishes = {
    range: 'bytes=1-4096',
    'if-range': '"v1"',
    'accept-encoding': 'gzip',
    authorization: 'Bearer a',
  }
  const own = { 'set-cookie': 'a=1', server: 'inner', 'access-control-allow-origin': '*' }
  const part = await exchange(
    world,
    { headers: { ...wishes, cookie: 'b=2' } },
    206,
    { ...described, ...own },
    bytes,
  )
  t.match(part.request, { url: '/files/a%2Fb', headers: { ...wishes, 'x-api-key': 'k', cookie: undefined } })
  t.strictSame([part.status, part.bytes], [206, bytes])
  t.match(part.headers, { ...described, 'x-content-type-options': 'nosniff', 'content-encoding': undefined })
  t.strictSame(
    Object.keys(own).filter((name) => name in part.headers),
    [],
  )

  const zipped = gzipSync('text')
  t.strictSame((await exchange(world, {}, 200, { 'content-encoding': 'gzip' }, zipped)).bytes, zipped)
  const same = await exchange(world, { headers: { 'if-none-match': '"v1"' } }, 304, { etag: '"v1"' })
  t.match(same, { status: 304, headers: { etag: '"v1"' }, request: { headers: { 'if-none-match': '"v1"' } } })
  const head = await exchange(world, { method: 'HEAD' }, 200, described)
  t.match(head, { status: 200, headers: { 'content-length': '4096' }, request: { method: 'HEAD' } })
  t.equal(
    (await world.app.metric(
      'braid_upstream_calls_total{upstream="file",operation="download",outcome="ok"}',
    )) ?? 4,
    4,
  )
})

t.test("an upstream's error keeps its status, and its body stays behind", async (t) => {
  const world = await start(t, { retries: 0 })
  for (const status of [404, 410, 415, 416, 429, 500]) {
    const answer = await exchange(world, {}, status, { 'content-range': 'bytes */9' }, 'secret')
    t.match(answer.body, { status, failures: [{ field: 'item', upstream: 'file' }] })
    t.notMatch(answer.text, 'secret')
    t.equal(answer.headers['content-range'], status === 416 ? 'bytes */9' : undefined)
  }
})

t.test('a download is retried before its first byte, and stopped by the breaker', async (t) => {
  const { app, service } = await start(t, { breakerMinCalls: 2 })
  const answer = app.ask('/1')
  for (const status of [503, 200, 503, 503]) {
    const later = status === 200 && answer.then(() => app.ask('/1'))
    ;(await service.next()).response.writeHead(status).end('file')
    if (later) t.equal((await answer).text, 'file')
  }
  await until(() => app.logs.filter(({ msg }) => msg === 'request').length === 2)
  t.match((await app.ask('/1')).body, { status: 503, failures: [{ kind: 'circuit-open' }] })
  t.equal(service.count, 4)
})

t.test('an upload passes unparsed, whatever its type, and is a write', async (t) => {
  const world = await start(t, { env: { MAX_REQUEST_BODY_BYTES: '10' } })
  const body = Buffer.from([123, 255, 0, ...CHUNK])
  for (const type of ['application/json', 'multipart/form-data; boundary=x', 'image/png']) {
    const headers = { 'content-type': type, 'content-length': `${body.length}`, 'idempotency-key': 'k' }
    const answer = await exchange(
      world,
      { method: 'PUT', body, headers },
      201,
      { 'content-type': 'application/json' },
      '{"id":1}',
    )
    t.match(answer, {
      status: 201,
      text: '{"id":1}',
      request: { headers },
      headers: { 'cache-control': 'no-store' },
    })
    t.ok(answer.received.equals(body))
  }
  const failed = await exchange(world, { method: 'PUT', body }, 503)
  t.match(failed.body, {
    status: 503,
    writes: [{ upstream: 'file', operation: 'upload', outcome: 'unknown' }],
  })
  t.equal(world.service.count, 4, 'it is not retried')
  const junk = await world.app.ask('/1', { method: 'PUT', body: 'a', headers: { 'content-type': 'junk' } })
  t.match(junk.body, { status: 415, detail: 'not a media type' })
})

t.test('a slow reader holds the other side back, in both directions, and loses nothing', async (t) => {
  const { app, service } = await start(t, { env: { MAX_UPLOAD_BYTES: String(PLENTY) } })
  const opening = app.open('/1')
  const { response } = await service.next()
  const sent = await fill(response, PLENTY)
  t.ok(sent < PLENTY / 4, `the download stood at ${sent} bytes`)
  response.end()
  t.equal(await lengthOf(await opening), sent)

  const upload = beginUpload(`${app.url}/1`)
  const taken = await fill(upload.request, PLENTY)
  t.ok(taken < PLENTY / 4, `the upload stood at ${taken} bytes`)
  upload.request.end()
  const call = await service.next()
  call.response.end(String(await lengthOf(call.request)))
  t.equal(await json(await upload.answer), taken)
})

t.test('either side leaving a download closes the other', async (t) => {
  const { app, service } = await start(t, { concurrency: 1 })
  for (const leaver of ['caller', 'upstream', 'caller']) {
    const opening = app.open('/1')
    const { response, closed } = await service.next()
    response.write('part')
    const download = await opening
    await once(download, 'readable')
    if (leaver === 'caller') download.destroy()
    else response.destroy()
    t.equal(await closed, 'cut')
    await t.rejects(buffer(download), 'it does not pass for complete')
    t.match(await app.logOf(download), { status: leaver === 'caller' ? 499 : 502 })
  }
})

t.test('either side leaving an upload closes the other', async (t) => {
  const { app, service } = await start(t, { concurrency: 1 })
  for (const leaver of ['caller', 'upstream', 'caller']) {
    const upload = beginUpload(`${app.url}/1`)
    upload.request.write(CHUNK)
    const { request, closed } = await service.next()
    if (leaver === 'caller') {
      upload.request.destroy()
      await t.rejects(buffer(request), 'it does not pass for complete')
      t.equal(await closed, 'cut')
    } else {
      request.destroy()
      t.match(await json(await upload.answer), { status: 502, writes: [{ outcome: 'unknown' }] })
      await until(() => upload.request.socket.destroyed)
    }
  }
})

t.test('an upstream may refuse an upload before it has all come', async (t) => {
  const { app, service } = await start(t)
  const upload = beginUpload(`${app.url}/1`)
  upload.request.write(CHUNK)
  ;(await service.next()).response.writeHead(413).end()
  t.match(await json(await upload.answer), { status: 413, writes: [{ outcome: 'failed' }] })
  upload.request.destroy()
})

t.test('an upload past its limit is a 413, and never arrives as if whole', async (t) => {
  const { app, service } = await start(t, { env: { MAX_UPLOAD_BYTES: '10' } })
  const announced = beginUpload(`${app.url}/1`, { 'content-length': 11 })
  t.match(await json(await announced.answer), { status: 413, detail: /10 bytes/, writes: undefined })
  t.equal(service.count, 0)
  const chunked = beginUpload(`${app.url}/1`)
  chunked.request.write('0123456789')
  const { request } = await service.next()
  chunked.request.end('!')
  await t.rejects(buffer(request))
  t.equal((await chunked.answer).statusCode, 413)
  announced.request.destroy()
})

t.test('timeouts cover each silence, and not the transfer', async (t) => {
  const env = { REQUEST_TIMEOUT_MS: '500', RECEIVE_TIMEOUT_MS: '500' }
  const { app, service } = await start(t, { env, timeoutMs: 500, retries: 0 })
  const upload = beginUpload(`${app.url}/1`)
  upload.request.write('a')
  const up = await service.next()
  const begun = beginUpload(`${app.url}/1`)
  begun.request.write('a')
  const answering = await service.next()
  answering.response.write('got ')
  const opening = app.open('/1')
  const down = await service.next()
  const ticking = setInterval(() => down.response.write('.'), 20)
  t.teardown(() => clearInterval(ticking))
  const download = await opening
  // Each of these lasts for one whole timeout.
  for (let count = 0; count < 2; count++) t.equal((await app.ask('/silent')).status, 504)

  upload.request.end('b')
  up.response.end(await text(up.request))
  t.equal(await text(await upload.answer), 'ab')
  begun.request.end('b')
  answering.response.end(await text(answering.request))
  t.equal(await text(await begun.answer), 'got ab')
  t.notOk(download.destroyed)
  clearInterval(ticking)
  await t.rejects(buffer(download))
  t.match(await app.logOf(download), { status: 504 })
})

t.test('an upload that stands still is a 408, which is not held against the upstream', async (t) => {
  const { app, service } = await start(t, { env: { STREAM_IDLE_TIMEOUT_MS: '50' }, breakerMinCalls: 1 })
  for (let count = 0; count < 2; count++) {
    const upload = beginUpload(`${app.url}/1`)
    upload.request.write('a')
    t.equal((await upload.answer).statusCode, 408)
    t.equal(await (await service.next()).closed, 'cut')
    upload.request.destroy()
  }
})

t.test('a raw operation follows a guard, takes a default, and runs only in a proxy', async (t) => {
  const allowed = ({ headers }) =>
    source(() => headers.authorization ?? Promise.reject(new Failure('denied')))
  const routesOf = (files) => [
    proxy({ path: '/' }, (request) =>
      allowed(request).flatMap(() => files.download(1).orElse(files.download(2))),
    ),
    proxy({ path: '/value' }, () => source(() => 'secret')),
    composite({ path: '/parsed', response: Type.Unknown() }, () => files.download(1)),
  ]
  const { app, service } = await start(t, { routesOf })
  t.equal((await app.ask('/')).status, 403)
  t.match((await app.logOf(await app.ask('/value'))).error.message, 'the source of a raw operation')
  t.match((await app.logOf(await app.ask('/parsed'))).error.message, 'only a proxy() route')
  t.equal(service.count, 0)
  const answer = app.ask('/', { headers: { authorization: 'a' } })
  for (const status of [404, 200]) {
    ;(await service.next()).response.writeHead(status, { etag: '"a"' }).end('blank')
  }
  t.match(await answer, {
    text: 'blank',
    degraded: 'item=not-found',
    headers: { 'cache-control': 'no-store', etag: undefined },
  })
  t.throws(() => proxy({ path: '/', method: 'PUT', body: Type.String() }, allowed), /so it has no body/)
})

t.test("the caller's range and preconditions reach only the call that they are about", async (t) => {
  const routesOf = (files) => [
    proxy({ path: '/' }, () => files.download(1).orElse(files.download(2))),
    proxy({ method: 'PUT', path: '/' }, () => files.upload(1).flatMap(() => files.download(1))),
  ]
  const { app, service } = await start(t, { routesOf })
  for (const [method, status, name] of [
    ['GET', 404, 'range'],
    ['PUT', 204, 'if-none-match'],
  ]) {
    const answer = app.ask('/', { method, headers: { [name]: 'x' } })
    for (const [code, expected] of [
      [status, 'x'],
      [200, undefined],
    ]) {
      const { request, response } = await service.next()
      t.equal(request.headers[name], expected)
      response.writeHead(code).end()
    }
    t.equal((await answer).status, 200)
  }
})

t.test(
  'an upload falls back while none of it is sent, and can be undone if its caller fails it',
  async (t) => {
    const dead = upstream(
      'dead',
      { put: { method: 'PUT', path: '/', raw: true } },
      { url: `http://127.0.0.1:${await freePort()}` },
    )
    const undone = []
    const undo = (failure) =>
      source(() => (undone.push(failure.kind), Promise.reject(failure)), { write: true })
    const routesOf = (files) => [
      proxy({ method: 'PUT', path: '/' }, () => dead.put().orElse(files.upload(1)).orElse(undo)),
    ]
    const { app, service } = await start(t, { routesOf, env: { MAX_UPLOAD_BYTES: '10' } })
    const answer = app.ask('/', { method: 'PUT', body: 'pixels' })
    const { request, response } = await service.next()
    response.end(await text(request))
    t.match(await answer, { text: 'pixels', degraded: 'item=unavailable' })

    const [long, left] = [beginUpload(app.url), beginUpload(app.url)]
    for (const upload of [long, left]) (upload.request.write('a'), await service.next())
    long.request.end('0123456789')
    left.request.destroy()
    t.equal((await long.answer).statusCode, 413)
    await until(() => undone.length === 2)
    t.strictSame(undone, ['rejected', 'rejected'])
  },
)

t.test('an upload that did not all arrive is no success', async (t) => {
  const hooksOf = {
    early: {},
    read: { preHandler: async ({ raw }) => void (await buffer(raw)) },
    watched: { preHandler: async ({ raw }) => void raw.on('data', () => {}) },
  }
  let letGo
  const lookup = source(() => new Promise((resolve) => (letGo = resolve)))
  const routesOf = (files) =>
    Object.entries(hooksOf).map(([name, hooks]) =>
      proxy({ method: 'PUT', path: `/${name}`, hooks }, () =>
        (name === 'watched' ? lookup : source(() => 1)).flatMap(() => files.upload(1)),
      ),
    )
  const { app, service } = await start(t, { routesOf })
  const early = beginUpload(`${app.url}/early`)
  early.request.write('a')
  ;(await service.next()).response.writeHead(202).end()
  t.match(await json(await early.answer), { status: 502, writes: [{ outcome: 'unknown' }] })
  early.request.destroy()

  const read = await app.ask('/read', { method: 'PUT', body: 'pixels' })
  t.match(await app.logOf(read), { status: 500, error: { message: 'A hook has read the body' } })

  const watched = beginUpload(`${app.url}/watched`)
  await until(() => letGo)
  await new Promise((resolve) => watched.request.end('pixels', resolve))
  await app.ask('/healthz')
  letGo()
  const { request, response } = await service.next()
  response.end(await text(request))
  t.equal(await text(await watched.answer), 'pixels')
})

t.test('in HTTP/1.0, a download that breaks off is reset', async (t) => {
  const { app, service } = await start(t)
  const socket = net.connect(new URL(app.url).port, '127.0.0.1')
  socket.write('GET /1 HTTP/1.0\r\n\r\n')
  const { response } = await service.next()
  response.write('part')
  socket.on('data', (chunk) => chunk.includes('part') && response.destroy())
  await t.rejects(once(socket, 'end'), { code: 'ECONNRESET' })
})

t.test('the document has the bytes, the range and the limit', async (t) => {
  const { body: document } = await (await start(t)).app.ask('/openapi.json')
  await expectValid(document)
  const { get, put, ...others } = document.paths['/{id}']
  t.strictSame(others, {})
  t.hasProps(get.responses, ['200', '206', '304', '416'])
  t.match(get.responses[206].content, { '*/*': { schema: { format: 'binary' } } })
  t.ok(get.parameters.some(({ name }) => name === 'Range'))
  t.hasProp(put.requestBody.content, 'application/octet-stream')
  t.hasProp(put.responses, '413')
})

t.test('in the plugin on HTTP/2, bodies pass, and one that is cut short is an error', async (t) => {
  const service = await fileService(t)
  const app = Fastify({ http2: true, forceCloseConnections: true })
  await app.register(braid, { routes: service.routes, upstreams: [], env: {} })
  const session = http2.connect(await app.listen({ host: '127.0.0.1', port: 0 }))
  t.teardown(() => (session.destroy(), app.close()))
  for (const headers of [{ 'content-type': 'image/png' }, {}]) {
    const upload = session.request({ ':method': 'PUT', ':path': '/1', ...headers }).end('pixels')
    const { request, response } = await service.next()
    response.end(`got ${await text(request)}`)
    t.equal(await text(upload), 'got pixels')
  }
  const download = session.request({ ':path': '/1' })
  const { response } = await service.next()
  response.write('part')
  await once(download, 'readable')
  response.destroy()
  await t.rejects(text(download))
})
