import { once } from 'node:events'
import t from 'tap'
import { lineReader, STRICT, until } from '../helpers/http.js'
import { HISTORY, linkTo, pageOf, pages } from '../helpers/order-history.js'
import { answerShop, DEFAULTS, order, product, startShop, user } from '../helpers/shop.js'

t.test('the history sends each page as it comes, stripped, and stops when the reader leaves', async (t) => {
  const shop = await startShop(t, { held: ['orders'] })
  const opening = shop.open(HISTORY)
  const link = `</first>; rel="first", <${shop.orders.url}/orders?a=1,2&_page=2>; title="a, <b>"; rel="next last"`
  ;(await shop.orders.next()).json([{ ...order(1), cardNumber: 'x' }], { link })
  const response = await opening
  t.strictSame(await lineReader(response)(), order(1))
  const second = await shop.orders.next('/orders?a=1,2&_page=2')
  response.destroy()
  t.ok(await second.abandoned)
  t.match(await shop.logOf(response), { status: 499, lines: 1 })
})

t.test('a reader that does not read holds the pages back, and is cut off in the end', async (t) => {
  const shop = await startShop(t, { env: { STREAM_IDLE_TIMEOUT_MS: '500' } })
  shop.orders.answer = pages(9000, 128)
  const response = await shop.open(HISTORY)
  response.on('error', () => {})
  t.match(await shop.logOf(response), { status: 499 })
  t.ok(
    shop.orders.calls.length < 4500,
    `only what the sockets hold was fetched: ${shop.orders.calls.length} pages`,
  )
  await once(response.resume(), 'close').catch(() => {})
})

t.test('a failure is a status before the first line, and the last line after it', async (t) => {
  const shop = await startShop(t, { env: { REQUEST_TIMEOUT_MS: '500' } })
  shop.orders.answer = (call) => pageOf(call) === 1 && pages(2)(call)
  const { status, lines } = await shop.ask(HISTORY)
  t.strictSame([status, lines.length], [200, 51])
  t.match(lines.at(-1), { error: { status: 504, failures: [{ upstream: 'order', kind: 'timeout' }] } })

  shop.orders.answer = (call) => call.send(401)
  t.match(await shop.ask(HISTORY), { status: 401, body: { failures: [{ kind: 'denied' }] } })
  shop.orders.answer = (call) => call.json([])
  t.match(await shop.ask(HISTORY), { status: 200, text: /^$/ })
})

t.test('a next link is followed only within the origin, and not for ever', async (t) => {
  const shop = await startShop(t, { env: { ORDER_SERVICE_MAX_PAGES: '4' } })
  const table = [
    [() => `${shop.users.url}/steal`, 1, /within the upstream's origin/],
    [() => 'http://[', 1, /within the upstream's origin/],
    [() => '/orders?_page=2', 2, /circle/],
    [(call) => `?_page=${pageOf(call) + 1}`, 4, /passes 4 pages/],
  ]
  for (const [next, count, cause] of table) {
    shop.orders.answer = (call) => call.json([order(1)], linkTo(next(call)))
    const answer = await shop.ask(HISTORY, { headers: { authorization: 'Bearer a' } })
    t.match(answer.lines[count], { error: { failures: [{ kind: 'invalid' }] } })
    t.match(await shop.logOf(answer), { lines: count, cause })
  }
  t.strictSame(shop.users.calls, [])
})

t.test('rows pair three lists by position, and a line names its own defaults', async (t) => {
  const shop = await startShop(t)
  shop.products.answer = (call) => (call.url.endsWith('999') ? call.send(404) : answerShop(call))
  const path = '/combined-data/rows?userIds=1,2,3&orderIds=4&orderIds=5&productIds=6,999&productIds=8'
  const first = { user: user(1), order: order(4), product: product(6) }
  t.strictSame((await shop.ask(path)).lines, [
    first,
    { user: user(2), order: order(5), product: DEFAULTS.product, degraded: { product: 'not-found' } },
  ])
  t.match((await shop.ask(path, STRICT)).lines, [
    first,
    { error: { status: 404, failures: [{ field: 'product' }] } },
  ])
  t.match(await shop.ask('/combined-data/rows?userIds=1&orderIds=1'), {
    status: 400,
    body: { detail: /productIds is required/ },
  })
  t.match(await shop.ask('/combined-data/rows?userIds=1,,2&orderIds=1&productIds=1'), {
    status: 400,
    body: { detail: /userIds.1 must/ },
  })
})

t.test("a row's calls go at once; a row of nothing but defaults is an error", async (t) => {
  const shop = await startShop(t, { held: ['users', 'orders', 'products'] })
  const pending = shop.ask('/combined-data/rows?userIds=1&orderIds=1&productIds=1')
  const mocks = [shop.users, shop.orders, shop.products]
  await until(() => mocks.every(({ calls }) => calls.length === 1))
  for (const { calls } of mocks) calls[0].send(200, 'rubbish')
  t.match(await pending, { status: 503, body: { failures: { length: 3 } } })
})
