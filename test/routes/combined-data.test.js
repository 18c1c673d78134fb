import http from 'node:http'
import t from 'tap'
import { lineReader, PROGRESSIVE, STRICT, until } from '../helpers/http.js'
import { DEFAULTS, forEachService, order, product, startShop, user } from '../helpers/shop.js'

const ALL = ['users', 'orders', 'products']
const ONE_TRY = forEachService('RETRIES', '0')

t.test('calls the three services at once, and answers in the order of the DTO', async (t) => {
  const shop = await startShop(t, { held: ALL })
  const pending = shop.ask('/combined-data')
  const calls = await Promise.all(ALL.map((name) => shop[name].next()))
  t.strictSame(
    calls.map(({ url }) => url),
    ['/users/1', '/orders/101', '/products/201'],
  )
  calls[2].json(product(201))
  calls[1].json(order(101))
  calls[0].json({ passwordHash: 'x', ...user(1) })
  const answer = await pending
  t.equal(answer.text, JSON.stringify({ user: user(1), order: order(101), product: product(201) }))
  t.equal(answer.degraded, undefined)
  t.match(answer.headers['server-timing'], /^user;dur=\d+\.\d, order;dur=\d+\.\d, product;dur=\d+\.\d$/)
})

t.test('each field takes its own default, and the answer says so', async (t) => {
  const shop = await startShop(t, {
    held: ['users', 'products'],
    env: { ...ONE_TRY, USER_SERVICE_TIMEOUT_MS: '300' },
  })
  shop.products.answer = (call) => call.send(404)
  const late = await shop.ask('/combined-data')
  t.strictSame(late.body, { user: DEFAULTS.timeoutUser, order: order(101), product: DEFAULTS.product })
  t.match(late, {
    status: 200,
    degraded: 'user=timeout, product=not-found',
    headers: { 'cache-control': 'no-store' },
  })
  t.equal(late.headers.etag, undefined)
  t.ok(await shop.users.calls[0].abandoned)

  shop.products.answer = (call) => call.json(product(201))
  shop.users.answer = (call) => call.send(500)
  await shop.orders.stop()
  const down = await shop.ask('/combined-data')
  t.strictSame(down.body, { user: DEFAULTS.unavailableUser, order: DEFAULTS.order, product: product(201) })
  t.equal(down.degraded, 'user=unavailable, order=unavailable')
})

t.test("the request's deadline gives pending fields their defaults", async (t) => {
  const shop = await startShop(t, {
    held: ['users'],
    env: { REQUEST_TIMEOUT_MS: '500', USER_SERVICE_TIMEOUT_MS: '600000' },
  })
  t.match(await shop.ask('/combined-data'), {
    degraded: 'user=timeout',
    body: { user: DEFAULTS.timeoutUser },
  })
  t.ok(await shop.users.calls[0].abandoned)
})

t.test('an answer of nothing but defaults is a 503 if one cause is an outage', async (t) => {
  const shop = await startShop(t, { env: ONE_TRY })
  shop.users.answer = shop.orders.answer = (call) => call.send(500)
  shop.products.answer = (call) => call.send(404)
  const { status, body, headers } = await shop.ask('/combined-data')
  t.strictSame([status, headers['retry-after']], [503, '1'])
  t.strictSame(body.failures, [
    { field: 'user', upstream: 'user', kind: 'unavailable' },
    { field: 'order', upstream: 'order', kind: 'unavailable' },
    { field: 'product', upstream: 'product', kind: 'not-found' },
  ])
  t.match(await shop.ask('/combined-data?fields=product'), { status: 200, degraded: 'product=not-found' })
})

t.test('with no default, every upstream status has its kind and its answer', async (t) => {
  const shop = await startShop(t, { env: { ...ONE_TRY, USER_SERVICE_BREAKER: 'false' } })
  const table = [
    ...[500, 503, 429, 304, 302, 699].map((status) => [status, 'unavailable', 502]),
    ...[404, 410, 204].map((status) => [status, 'not-found', 404]),
    ...[401, 403].map((status) => [status, 'denied', status]),
    ...[400, 409, 422].map((status) => [status, 'rejected', status]),
    [418, 'rejected', 502],
    [200, 'invalid', 502],
  ]
  for (const [sent, kind, status] of table) {
    shop.users.answer = (call) =>
      call.send(sent, 'upstream words', { 'www-authenticate': 'Bearer realm="shop"' })
    const answer = await shop.ask('/combined-data', STRICT)
    t.strictSame(
      [answer.status, answer.body.failures],
      [status, [{ field: 'user', upstream: 'user', kind }]],
      `${sent}`,
    )
    t.match(answer, {
      headers: { 'content-type': 'application/problem+json' },
      body: { requestId: answer.headers['x-request-id'] },
    })
    t.equal(answer.headers['www-authenticate'], kind === 'denied' ? 'Bearer realm="shop"' : undefined)
    t.notMatch(answer.text, /upstream words|127\.0\.0\.1/)
  }
})

t.test('a refusal is never hidden by a default, and cancels the other calls', async (t) => {
  const shop = await startShop(t, { held: ALL })
  const pending = shop.ask('/combined-data')
  const [userCall, orderCall, productCall] = await Promise.all(ALL.map((name) => shop[name].next()))
  productCall.send(403)
  t.equal((await pending).status, 403)
  t.ok((await userCall.abandoned) && (await orderCall.abandoned))
})

t.test('a caller that leaves cancels its calls, which is no upstream failure', async (t) => {
  const shop = await startShop(t, { held: ALL, env: { USER_SERVICE_BREAKER_MIN_CALLS: '1' } })
  const request = http.get(`${shop.url}/combined-data`).on('error', () => {})
  const calls = await Promise.all(ALL.map((name) => shop[name].next()))
  request.destroy()
  t.strictSame(await Promise.all(calls.map((call) => call.abandoned)), [true, true, true])
  t.match(await until(() => shop.logs.find(({ msg }) => msg === 'request')), {
    status: 499,
    sources: { user: { outcome: 'cancelled' } },
  })
  t.equal(await shop.metric('braid_upstream_calls_total{upstream="user",outcome="cancelled"}'), 1)
  t.equal(await shop.metric('braid_breaker_state{upstream="user"}'), 0)
})

t.test('a bad id or parameter is named, and calls nothing', async (t) => {
  const shop = await startShop(t)
  const table = {
    'userId=': /userId must be an integer or a string of 1 to 128/,
    [`orderId=${'x'.repeat(129)}`]: /orderId must be an integer or a string of 1 to 128/,
    'productId=%2E%2E': /productId cannot be \. or \.\./,
    'userId=1&userId=2': /userId must be given once/,
    'user_id=2': /user_id is unknown; it is spelt userId/,
    'ORDER-ID=2': /spelt orderId/,
    'Fields=user': /spelt fields/,
    'fields=user.password': /unknown path "user.password".* user, user.id, .*product.price/,
    'fields=': /unknown path ""/,
  }
  for (const [query, detail] of Object.entries(table)) {
    t.match(await shop.ask(`/combined-data?${query}`), { status: 400, body: { detail } }, query.slice(0, 30))
  }
  t.strictSame(shop.users.calls, [])
  t.equal((await shop.ask('/combined-data?utm_source=mail')).status, 200)
})

t.test('?fields= returns only those paths and calls only what they need', async (t) => {
  const shop = await startShop(t)
  const { body } = await shop.ask('/combined-data?fields=order.totalAmount,user.id&fields=user')
  t.strictSame(body, { user: user(1), order: { totalAmount: 10 } })
  t.strictSame(shop.products.calls, [])
})

t.test('a progressive answer sends a fast field while a slow one is pending', async (t) => {
  const shop = await startShop(t, { held: ['users', 'products'] })
  const response = await shop.open('/combined-data', PROGRESSIVE)
  const nextLine = lineReader(response)
  t.match(response.headers, { 'content-type': 'application/x-ndjson', 'cache-control': 'no-store' })
  t.strictSame(await nextLine(), { field: 'order', value: order(101) })
  ;(await shop.products.next()).send(404)
  t.strictSame(await nextLine(), { field: 'product', value: DEFAULTS.product, degraded: 'not-found' })
  ;(await shop.users.next()).json({ ...user(1), passwordHash: 'x' })
  t.strictSame(
    [await nextLine(), await nextLine(), await nextLine()],
    [{ field: 'user', value: user(1) }, { done: true }, undefined],
  )
})

t.test('a progressive answer fails by status before its first byte, and by a last line after', async (t) => {
  const shop = await startShop(t, { held: ['users'] })
  const nextLine = lineReader(await shop.open('/combined-data?fields=user,order.id', PROGRESSIVE))
  t.strictSame(await nextLine(), { field: 'order', value: { id: 101 } })
  ;(await shop.users.next()).send(404)
  t.match(
    [await nextLine(), await nextLine()],
    [{ error: { status: 404, failures: [{ field: 'user' }] } }, undefined],
  )

  shop.users.answer = (call) => call.send(404)
  t.equal((await shop.ask('/combined-data?fields=user', PROGRESSIVE)).status, 404)
  const accept = 'application/json, application/x-ndjson;q=0.5'
  t.strictSame((await shop.ask('/combined-data?fields=order', { headers: { accept } })).body, {
    order: order(101),
  })
})

t.test("a request id is the caller's if well formed, and goes upstream", async (t) => {
  const shop = await startShop(t)
  const idFor = async (id) =>
    (await shop.ask('/combined-data', { headers: { 'x-request-id': id } })).headers['x-request-id']
  t.equal(await idFor('abc-123'), 'abc-123')
  t.equal(shop.users.calls[0].headers['x-request-id'], 'abc-123')
  for (const bad of ['a b', '"}', 'x'.repeat(129)]) t.match(await idFor(bad), /^[\da-f-]{36}$/)
})

t.test("one log line tells each source's outcome, and no credential", async (t) => {
  const shop = await startShop(t, {
    env: { ...ONE_TRY, ORDER_SERVICE_HEADERS: '{"x-api-key":"key-secret"}' },
  })
  shop.orders.answer = (call) =>
    call.send(500, `broken for ${call.headers.authorization.slice(7)} ${call.headers['x-api-key']}`)
  const headers = { authorization: 'Bearer token-secret', cookie: 'id=cookie-secret' }
  const line = await shop.logOf(await shop.ask('/combined-data?access_token=query-secret', { headers }))
  t.match(line, {
    status: 200,
    path: '/combined-data',
    sources: {
      user: { outcome: 'ok' },
      order: { outcome: 'unavailable', degraded: true, cause: /orders\/101: status 500: broken for/ },
    },
  })
  t.equal(shop.logs.filter(({ requestId }) => requestId).length, 1)
  t.notMatch(JSON.stringify(shop.logs), /secret/)
})
