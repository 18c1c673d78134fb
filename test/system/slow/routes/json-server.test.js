import { once } from 'node:events'
import jsonServer from 'json-server'
import t from 'tap'
import { startApp } from '../../../helpers/app.js'
import { DEFAULTS, forEachService, order, product, shopUrls, user } from '../../../helpers/shop.js'

const range = (length) => Array.from({ length }, (_, index) => index + 1)

async function startJsonServer(t) {
  const router = jsonServer.router({
    users: [{ ...user(7), passwordHash: 'x' }, user('ann smith')],
    orders: range(120).map(order),
    items: range(100).map((id) => ({ id, orderId: 1, productId: id, quantity: 2 })),
    products: range(99).map(product),
    colors: [{ id: 1, productId: 5, name: 'Red' }],
    sizes: [],
    views: [],
  })
  const state = { db: router.db, urls: [], isFrozen: false }
  const app = jsonServer
    .create()
    .use((request, _, next) => state.urls.push(request.url) && (state.isFrozen || next()))
  const server = app
    .use(jsonServer.defaults({ logger: false }))
    .use(router)
    .listen(0, '127.0.0.1')
  await once(server, 'listening')
  state.stop = () => (server.close(), server.closeAllConnections())
  t.teardown(state.stop)
  return Object.assign(state, { url: `http://127.0.0.1:${server.address().port}` })
}

for (const batch of ['false', 'true']) {
  t.test(`every route works on json-server with batching ${batch}`, async (t) => {
    const upstream = await startJsonServer(t)
    const env = {
      ...shopUrls(upstream.url),
      ...forEachService('BATCH', batch),
      ...forEachService('TIMEOUT_MS', '30000'),
    }
    const { ask } = await startApp(t, { env: { ...env, REQUEST_TIMEOUT_MS: '30000' } })

    const combined = await ask('/combined-data?userId=ann%20smith&productId=999')
    t.strictSame(combined.body, { user: user('ann smith'), order: order(101), product: DEFAULTS.product })
    t.equal(combined.degraded, 'product=not-found')
    t.equal((await ask('/combined-data?userId=8')).status, 404)

    const page = { ...product(5), colors: [{ id: 1, name: 'Red' }], sizes: [] }
    t.strictSame((await ask('/products/5')).body, page)
    t.strictSame((await ask('/products/5/views', { json: { userId: 7 } })).body, page)
    t.same(upstream.db.get('views').value(), [{ id: 1, userId: 7, productId: 5 }])

    upstream.urls.length = 0
    const lines = range(100).map((id) => ({
      quantity: 2,
      product: id === 100 ? DEFAULTS.product : product(id),
    }))
    t.strictSame((await ask('/orders/1/details')).body, { order: order(1), user: user(7), lines })
    t.equal(upstream.urls.filter((url) => url.startsWith('/products')).length, batch === 'true' ? 1 : 100)

    const orders = range(50).map((id) => ({ order: order(id), lines: id === 1 ? lines : [] }))
    t.strictSame((await ask('/users/7/dashboard')).body, { user: user(7), orders })
    t.strictSame((await ask('/users/7/order-history')).lines, range(120).map(order))
    t.strictSame((await ask('/users/7/orders')).body, range(120).map(order))
    const rows = range(2).map((id) => ({ user: user(7), order: order(id), product: product(id) }))
    t.strictSame((await ask('/combined-data/rows?userIds=7,7,7&orderIds=1,2&productIds=1,2,3')).lines, rows)
  })
}

t.test('a json-server that is frozen or stopped gives a default', async (t) => {
  const [healthy, sick] = [await startJsonServer(t), await startJsonServer(t)]
  const { ask } = await startApp(t, {
    env: { ...shopUrls(healthy.url), USER_SERVICE_URL: sick.url, USER_SERVICE_TIMEOUT_MS: '300' },
  })
  sick.isFrozen = true
  t.match(await ask('/combined-data?productId=1'), {
    degraded: /^user=timeout$/,
    body: { user: DEFAULTS.timeoutUser },
  })
  sick.stop()
  t.match(await ask('/combined-data?productId=1'), {
    degraded: /^user=unavailable$/,
    body: { user: DEFAULTS.unavailableUser },
  })
})
