import net from 'node:net'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { until } from '../helpers/http.js'
import { answerShop, startShop } from '../helpers/shop.js'

function sendRaw(url, bytes) {
  const socket = net.connect(new URL(url).port, '127.0.0.1')
  socket.write(bytes)
  return text(socket)
}

t.test('overload is shed with 503 and Retry-After, while the probes answer', async (t) => {
  const shop = await startShop(t, { held: ['users'], env: { MAX_CONCURRENT_REQUESTS: '2' } })
  const admitted = [1, 2].map((id) => shop.ask(`/combined-data?userId=${id}`))
  await until(() => shop.users.calls.length === 2)
  t.match(await shop.ask('/combined-data'), {
    status: 503,
    headers: { 'retry-after': '1' },
    body: { detail: /overloaded/ },
  })
  for (const probe of ['/healthz', '/readyz', '/metrics']) t.equal((await shop.ask(probe)).status, 200)
  shop.users.calls.forEach(answerShop)
  await Promise.all(admitted)
  t.equal((await shop.ask('/products/1')).status, 200)
})

t.test('so is a blocked event loop', async (t) => {
  const shop = await startShop(t, { env: { MAX_EVENT_LOOP_DELAY_MS: '20' } })
  const shed = await until(async () => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300)
    const answer = await shop.ask('/products/1?fields=x')
    return answer.status === 503 && answer
  })
  t.match(shed, { headers: { 'retry-after': '1' }, body: { detail: /event loop/ } })
  t.equal((await shop.ask('/readyz')).status, 200)
})

t.test('a request that is slow, oversized or not HTTP is cut off with a problem', async (t) => {
  const { url } = await startShop(t, { env: { RECEIVE_TIMEOUT_MS: '200' } })
  const post = 'POST /products/1/views HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\n'
  const table = [
    ['GET /combined-data HTTP/1.1\r\nhost: a\r\n', /^HTTP\/1.1 408.*within 200 ms/s],
    [`${post}content-length: 100\r\n\r\n{`, /^HTTP\/1.1 408.*within 200 ms/s],
    [`${post}content-length: 2000000\r\n\r\n`, /^HTTP\/1.1 413.*larger than 1048576 bytes/s],
    [`GET /?${'x'.repeat(20_000)} HTTP/1.1\r\n\r\n`, /^HTTP\/1.1 431.*larger than 16384 bytes/s],
    ['hello\r\n\r\n', /^HTTP\/1.1 400.*not valid HTTP/s],
  ]
  for (const [bytes, expected] of table) {
    const response = await sendRaw(url, bytes)
    t.match(response, expected)
    t.match(response, /application\/problem\+json.*"requestId"/s)
  }
})

t.test('what no route takes is a problem too', async (t) => {
  const shop = await startShop(t)
  for (const [path, status] of [
    ['/nowhere', 404],
    ['/products/%zz', 400],
    [`/products/${'x'.repeat(5000)}`, 414],
  ]) {
    const answer = await shop.ask(path)
    t.match(answer, {
      status,
      headers: { 'content-type': 'application/problem+json' },
      body: { requestId: answer.headers['x-request-id'] },
    })
    t.equal((await shop.logOf(answer)).status, status)
  }
})

t.test("the caller's address comes from a proxy only if that is trusted", async (t) => {
  for (const [TRUST_PROXY, ip] of [
    ['', '127.0.0.1'],
    ['127.0.0.0/8', '203.0.113.9'],
  ]) {
    const shop = await startShop(t, { env: { TRUST_PROXY } })
    t.equal(
      (await shop.logOf(await shop.ask('/products/1', { headers: { 'x-forwarded-for': '203.0.113.9' } }))).ip,
      ip,
    )
  }
})

t.test('pipelined requests whose caller leaves are all cancelled, and give their places back', async (t) => {
  const env = {
    MAX_CONCURRENT_REQUESTS: '20',
    TRUST_PROXY: '10.0.0.0/8',
    USER_SERVICE_TIMEOUT_MS: '600000',
    REQUEST_TIMEOUT_MS: '600000',
  }
  const shop = await startShop(t, { held: ['users'], env })
  const socket = net.connect(new URL(shop.url).port, '127.0.0.1')
  for (let id = 0; id < 20; id++) {
    socket.write(
      `GET /combined-data?userId=${id} HTTP/1.1\r\nhost: a\r\nx-forwarded-for: 203.0.113.9\r\n\r\n`,
    )
  }
  await until(() => shop.users.calls.length === 20)
  socket.destroy()
  await until(() => shop.logs.filter(({ status }) => status === 499).length === 20)
  await Promise.all(shop.users.calls.map(({ abandoned }) => abandoned))
  t.equal((await shop.ask('/products/1')).status, 200)
})
