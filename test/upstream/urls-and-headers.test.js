import t from 'tap'
import { Id, run, Type, upstream, zip } from 'braid-bff'
import { VERSION } from '#dist/src/package.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { answerShop, order, startShop, user } from '../helpers/shop.js'

const USER_ONLY = '/combined-data?fields=user,order'
const TRACEPARENT = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01'

t.test("a base URL's path is kept, for batches too", async (t) => {
  const users = await mockUpstream(t, (call) => call.json(user(1)))
  for (const [path, batch] of [
    ['/api/v2', 'off'],
    ['/api/v2/', 'off'],
    ['/api/v2/', 'on'],
  ]) {
    await (
      await startShop(t, { env: { USER_SERVICE_URL: users.url + path, USER_SERVICE_BATCH: batch } })
    ).ask(USER_ONLY)
  }
  t.strictSame(users.urls(), ['/api/v2/users/1', '/api/v2/users/1', '/api/v2/users?id=1'])
})

t.test('an id is one encoded segment, and never a way out of its path', async (t) => {
  const shop = await startShop(t)
  shop.products.answer = (call) => call.send(404)
  for (const id of [
    'a/b',
    '../admin',
    'a?b=c',
    'a#b',
    '100%',
    '%2e%2e',
    'a b',
    'é',
    'a\r\nb',
    '007',
    '😀'.repeat(128),
  ]) {
    await shop.ask(`/products/${encodeURIComponent(id)}?fields=id`)
    t.equal(shop.products.urls().at(-1), `/products/${encodeURIComponent(id)}`)
  }
  t.match(await shop.ask('/products/%2E%2E'), { status: 400, body: { detail: /productId cannot be/ } })
  t.match(await shop.ask(`/products/${'x'.repeat(129)}`), {
    status: 400,
    body: { detail: /productId must be/ },
  })

  for (const userId of ['..', '.', '\ud800']) {
    shop.orders.answer = (call) => call.json({ ...order(1), userId })
    t.match(await shop.ask('/orders/1/details?fields=order,user'), {
      degraded: 'user=invalid',
      body: { user: null },
    })
  }
  t.strictSame(shop.users.calls, [])
})

t.test('only allow-listed headers go upstream', async (t) => {
  const headers = {
    authorization: 'Bearer a',
    'accept-language': 'sv',
    cookie: 'a=1',
    'x-tenant': 't',
    connection: 'close',
    'keep-alive': 'timeout=1',
    'accept-encoding': 'gzip',
    'x-request-id': 'r',
    traceparent: TRACEPARENT,
    tracestate: 'a=b',
  }
  const sentWith = async (env, more) => {
    const shop = await startShop(t, { env })
    await shop.ask(USER_ONLY, { headers: { ...headers, ...more } })
    return { ...shop.users.calls[0].headers, host: 'its own' }
  }
  const always = {
    host: 'its own',
    connection: 'keep-alive',
    accept: 'application/json',
    'user-agent': `braid-bff/${VERSION}`,
    'x-request-id': 'r',
  }
  const trace = { traceparent: TRACEPARENT, tracestate: 'a=b' }
  t.strictSame(await sentWith(), { ...always, ...trace, authorization: 'Bearer a', 'accept-language': 'sv' })
  t.strictSame(
    await sentWith(
      { FORWARD_HEADERS: 'X-Tenant, authorization', USER_SERVICE_HEADERS: '{"Authorization":"fixed"}' },
      { traceparent: 'x' },
    ),
    { ...always, 'x-tenant': 't', authorization: 'fixed' },
  )
})

t.test("a read's redirects are followed within the origin, a bounded number of times", async (t) => {
  const shop = await startShop(t)
  const options = { headers: { authorization: 'Bearer a' } }
  shop.users.answer = (call) =>
    call.url === '/users/1' ? call.send(301, 'moved', { location: '../people/1?v=2' }) : call.json(user(1))
  t.equal((await shop.ask(USER_ONLY, options)).degraded, undefined)
  t.match(shop.users.calls[1], { url: '/people/1?v=2', headers: options.headers })

  for (const [location, calls] of [
    [`${shop.products.url}/steal`, 1],
    [`//${shop.products.url.slice(7)}`, 1],
    ['/again', 6],
  ]) {
    shop.users.calls.length = 0
    shop.users.answer = (call) => call.send(307, '', { location })
    t.strictSame(
      [(await shop.ask(USER_ONLY, options)).degraded, shop.users.calls.length],
      ['user=unavailable', calls],
    )
  }
  t.strictSame(shop.products.calls, [])

  shop.products.answer = (call) =>
    call.method === 'POST' ? call.send(307, '', { location: '/elsewhere' }) : answerShop(call)
  t.equal((await shop.ask('/products/1/views', { json: { userId: 1 } })).status, 502)
  t.notOk(shop.products.urls().includes('/elsewhere'))
})

t.test('an operation takes any method, a query, a body and headers', async (t) => {
  const mock = await mockUpstream(t, (call) => call.json([{ isbn: 'a' }, { isbn: 'b,c' }]))
  const Book = Type.Object({ isbn: Id })
  const query = Type.Object({ q: Type.String(), tag: Type.Optional(Type.Array(Type.String())) })
  const books = upstream(
    'book-store',
    {
      search: { path: '/books?v=1', query, response: Type.Array(Book) },
      rename: {
        method: 'PATCH',
        path: '/shelves/{shelf}/books/{isbn}',
        body: Type.Object({ title: Type.String() }),
      },
      byIsbn: {
        path: '/books/{isbn}',
        response: Book,
        batch: { path: '/books?isbns={isbn}', separator: ',' },
      },
    },
    { batch: true },
  )
  const env = { BOOK_STORE_SERVICE_URL: mock.url }
  await run(books.search({ query: { q: 'a&b', tag: ['x', 'y'] }, headers: { 'X-Tenant': 't' } }), { env })
  await run(books.rename(1, 'a', { body: { title: 'T', secret: 1 } }), { env })
  t.strictSame(await run(zip([books.byIsbn('b,c'), books.byIsbn('a')]), { env }), [
    { isbn: 'b,c' },
    { isbn: 'a' },
  ])
  t.match(mock.calls, [
    { url: '/books?v=1&q=a%26b&tag=x&tag=y', headers: { 'x-tenant': 't' } },
    {
      method: 'PATCH',
      url: '/shelves/1/books/a',
      body: /^\{"title":"T"\}$/,
      headers: { 'content-type': 'application/json' },
    },
    { url: '/books?isbns=b%2Cc,a' },
  ])
  await t.rejects(run(books.search({ query: { q: '' }, headers: { 'x-a': 'a\r\nb: c' } }), { env }), {
    kind: 'invalid',
  })
  await t.rejects(run(books.byIsbn(1), { env: {} }), /BOOK_STORE_SERVICE_URL is not set/)
  t.throws(
    () => books.rename(1, 'a', { body: {} }),
    /body of book-store.rename does not fit its schema: title is required/,
  )
  t.throws(() => books.byIsbn(), /isbn must be a string, a number or a boolean; received undefined/)
})

t.test('a wrong declaration is named', async (t) => {
  const response = Type.Object({})
  t.throws(() => upstream('a b', {}), /name is a letter/)
  t.throws(() => upstream('a', {}, { timeout: 5 }), /no option timeout; it has .*timeoutMs/)
  for (const path of ['users', '/users/:id', '/a b', '/{id']) {
    t.throws(() => upstream('a', { get: { path } }), /reads like \/users\/\{id\}/)
  }
  t.throws(() => upstream('a', { get: { path: '/', method: 'get' } }), /a.get: method is one of/)
  t.throws(() => upstream('a', { get: { path: '/', response, batch: '/?id={id}' } }), /single argument/)
  t.throws(() => upstream('a', { get: { path: '/{id}', response, batch: '/all' } }), /batch path reads like/)
  const odd = upstream('a', { get: { path: '/' } }, { url: 'http://localhost', retries: -1 })
  await t.rejects(run(odd.get()), /option retries of upstream a must be a whole number from 0 to 10/)
})
