import http from 'node:http'
import net from 'node:net'
import t from 'tap'
import { PROGRESSIVE, until } from '../helpers/http.js'
import { answerShop, DEFAULTS, order, product, startShop, user } from '../helpers/shop.js'

const itemsFor = (ids) => ids.map((productId) => ({ productId, quantity: 1 }))
const range = (length) => Array.from({ length }, (_, index) => index + 1)
const withItems = (ids) => (call) =>
  call.url.endsWith('/items') ? call.json(itemsFor(ids)) : answerShop(call)
const VIEW = { json: { userId: 7 } }

t.test('the product page is three calls at once, in a flat DTO', async (t) => {
  const shop = await startShop(t, { held: ['products'] })
  const pending = shop.ask('/products/5')
  const [colors, sizes] = await Promise.all([shop.products.next('colors'), shop.products.next('sizes')])
  const one = await shop.products.next()
  colors.json([{ id: 1, name: 'Red', hex: '#f00' }])
  sizes.send(200, 'not JSON')
  one.json(product(5))
  const answer = await pending
  t.strictSame(answer.body, { ...product(5), colors: [{ id: 1, name: 'Red' }], sizes: [] })
  t.strictSame([answer.degraded, shop.products.calls.length], ['sizes=invalid', 3])

  shop.products.answer = (call) => call.send(404)
  t.equal((await shop.ask('/products/5')).status, 404)
})

t.test('each dependent call starts the moment its own inputs are there', async (t) => {
  const shop = await startShop(t, { held: ['users', 'orders', 'products'] })
  const pending = shop.ask('/orders/3/details')
  ;(await shop.orders.next('/items')).json(itemsFor([8]))
  const productCall = await shop.products.next('/products/8')
  t.strictSame(shop.users.calls, [], 'the product is asked for while the order is pending')
  ;(await shop.orders.next('/orders/3')).json(order(3))
  ;(await shop.users.next('/users/7')).json(user(7))
  productCall.json(product(8))
  t.strictSame((await pending).body, {
    order: order(3),
    user: user(7),
    lines: [{ quantity: 1, product: product(8) }],
  })
})

t.test('each line defaults alone and is named once; the same product is fetched once', async (t) => {
  const shop = await startShop(t, { env: { PRODUCT_SERVICE_SHARE: 'false', LIST_CONCURRENCY: '1' } })
  shop.orders.answer = withItems([1, 90, 1, 91, 2])
  shop.products.answer = (call) => (/9\d/.test(call.url) ? call.send(404) : answerShop(call))
  shop.users.answer = (call) => call.send(404)
  const { body, degraded } = await shop.ask('/orders/3/details')
  t.strictSame(
    body.lines.map((line) => line.product),
    [product(1), DEFAULTS.product, product(1), DEFAULTS.product, product(2)],
  )
  t.strictSame([body.user, degraded], [null, 'user=not-found, lines=not-found'])
  t.strictSame(shop.products.urls(), ['/products/1', '/products/90', '/products/91', '/products/2'])
})

t.test('?fields= reaches into lists', async (t) => {
  const shop = await startShop(t)
  t.strictSame((await shop.ask('/orders/3/details?fields=lines.quantity')).body, { lines: [{ quantity: 2 }] })
  t.strictSame((await shop.ask('/users/7/dashboard?fields=orders.order.id')).body, {
    orders: [{ order: { id: 1 } }, { order: { id: 2 } }],
  })
  t.strictSame(shop.orders.urls(), ['/orders/3/items', '/orders?userId=7&_page=1&_limit=50'])
  t.strictSame([shop.products.calls, shop.users.calls], [[], []])
  t.strictSame((await shop.ask('/orders/3/details?fields=user.name')).body, { user: { name: 'User 7' } })
})

t.test("the dashboard's nested lists share one bound", async (t) => {
  const shop = await startShop(t, { held: ['products'], env: { LIST_CONCURRENCY: '3' } })
  shop.orders.answer = (call) => {
    const id = Number(/\/orders\/(\d+)/.exec(call.url)?.[1])
    call.json(id ? itemsFor(range(4).map((n) => id * 10 + n)) : range(4).map(order))
  }
  const pending = shop.ask('/users/7/dashboard')
  let peak = 0
  for (let answered = 0; answered < 16; answered++) {
    const call = await shop.products.next()
    peak = Math.max(peak, await shop.metric('braid_upstream_calls_in_flight{upstream="product"}'))
    answerShop(call)
  }
  t.equal(peak, 3)
  t.strictSame((await pending).body.orders[3], {
    order: order(4),
    lines: range(4).map((n) => ({ quantity: 1, product: product(40 + n) })),
  })
})

t.test('with batching, lookups gather into calls split by count and by URL length', async (t) => {
  const shop = await startShop(t, { env: { PRODUCT_SERVICE_BATCH: 'true' } })
  const callsFor = async (ids) => {
    shop.products.calls.length = 0
    shop.orders.answer = withItems(ids)
    const { body, degraded } = await shop.ask('/orders/3/details')
    t.strictSame([body.lines.map((line) => line.product.id), degraded], [ids, undefined])
    return shop.products.urls()
  }
  t.equal((await callsFor(range(100))).length, 1)
  t.equal((await callsFor(range(1000))).length, 10)

  shop.products.answer = (call) =>
    call.json(new URL(call.url, shop.url).searchParams.getAll('id').map(product))
  const urls = await callsFor(range(100).map((n) => `${n} &é`.padEnd(100, 'x')))
  t.equal(urls.length, 3)
  t.ok(urls.every((url) => url.length <= 4096))
})

t.test('a request past the call limit is refused, by name', async (t) => {
  const shop = await startShop(t, { env: { MAX_UPSTREAM_CALLS: '10' } })
  shop.orders.answer = withItems(range(50))
  t.match(await shop.ask('/orders/3/details'), {
    status: 422,
    body: { detail: /more than 10 upstream calls.*MAX_UPSTREAM_CALLS/ },
  })
  t.ok(shop.products.calls.length <= 8)
})

t.test('a view is recorded while the product is fetched; reading the body is no disconnect', async (t) => {
  const shop = await startShop(t, { held: ['products'] })
  const pending = shop.ask('/products/5/views', {
    body: '{"userId":9007199254740993,"admin":true}',
    headers: { 'idempotency-key': 'k1' },
  })
  await until(() => shop.products.calls.length === 4)
  const write = await shop.products.next('/views')
  t.match(write, {
    method: 'POST',
    body: /^\{"userId":9007199254740993\}$/,
    headers: { 'idempotency-key': 'k1' },
  })
  t.equal(shop.products.calls.filter(({ headers }) => headers['idempotency-key']).length, 1)
  shop.products.calls.forEach(answerShop)
  const answer = await pending
  t.strictSame(Object.keys(answer.body), ['id', 'name', 'price', 'colors', 'sizes'])
  t.match(answer, { status: 200, headers: { 'cache-control': 'no-store', 'server-timing': /view;dur/ } })
})

t.test('a write is never skipped, retried, hedged, shared or cached', async (t) => {
  const env = {
    PRODUCT_SERVICE_RETRIES: '3',
    PRODUCT_SERVICE_HEDGE_MS: '1',
    PRODUCT_SERVICE_CACHE_TTL_MS: '60000',
  }
  const shop = await startShop(t, { env })
  const writes = () => shop.products.calls.filter(({ method }) => method === 'POST')
  shop.products.answer = (call) => call.method === 'POST' || answerShop(call)
  const twins = [
    shop.ask('/products/5/views?fields=name', VIEW),
    shop.ask('/products/5/views?fields=name', { ...VIEW, ...PROGRESSIVE }),
  ]
  await until(() => writes().length === 2)
  for (const call of writes()) call.send(201, '<p>ignored</p>')
  t.strictSame((await twins[0]).body, { name: 'Product 5' })
  t.strictSame((await twins[1]).lines, [{ field: 'name', value: 'Product 5' }, { done: true }])
  t.notMatch(shop.products.urls().join(), /colors|sizes/)

  for (const fail of [(call) => call.send(503), (call) => call.socket.destroy()]) {
    shop.products.answer = (call) => (call.method === 'POST' ? fail(call) : answerShop(call))
    t.match(await shop.ask('/products/5/views', VIEW), {
      status: 502,
      body: { failures: [{ field: 'view', kind: 'unavailable' }] },
    })
  }
  t.equal(writes().length, 4)
})

t.test('a caller that leaves cancels its reads, not its write', async (t) => {
  const shop = await startShop(t, { held: ['products'] })
  const request = http.request(`${shop.url}/products/5/views`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
  })
  request.on('error', () => {}).end('{"userId":1}')
  const [write, read] = await Promise.all([shop.products.next('/views'), shop.products.next('/colors')])
  request.destroy()
  await read.abandoned
  write.send(500)
  t.match(await until(() => shop.logs.find(({ msg }) => msg === 'a write failed')), { cause: /status 500/ })
})

t.test('a malformed or oversized body is a clear 4xx, and writes nothing', async (t) => {
  const shop = await startShop(t, { env: { MAX_REQUEST_BODY_BYTES: '1000' } })
  const table = [
    [{ body: '{"userId":' }, 400, /not JSON/],
    [{ body: '' }, 400, /needs a JSON body/],
    [{ method: 'POST' }, 400, /needs a JSON body/],
    [{ json: {} }, 400, /userId is required/],
    [{ json: { userId: null } }, 400, /userId must be an integer or a string/],
    [{ json: [] }, 400, /must be object/],
    [{ body: '['.repeat(200) }, 400, /deeper than 128/],
    [{ json: { userId: 'x'.repeat(1000) } }, 413, /larger than 1000 bytes/],
    [{ body: 'userId=1', headers: { 'content-type': 'text/plain' } }, 415, /application\/json/],
  ]
  for (const [options, status, detail] of table) {
    t.match(await shop.ask('/products/5/views', options), { status, body: { detail } })
  }
  t.strictSame(shop.products.calls, [])
})

t.test('a view is recorded even if its caller leaves the moment it is sent, as a beacon does', async (t) => {
  const shop = await startShop(t)
  const socket = net.connect(new URL(shop.url).port, '127.0.0.1')
  const head =
    'POST /products/5/views HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\ncontent-length: 12'
  socket.write(`${head}\r\n\r\n{"userId":1}`, () => socket.resetAndDestroy())
  t.equal(
    (await until(() => shop.products.calls.find(({ method }) => method === 'POST'))).body,
    '{"userId":1}',
  )
})
