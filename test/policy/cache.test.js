import t from 'tap'
import { composite, stream, Type, upstream } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { STRICT, until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { chainWith } from '../helpers/policy.js'
import { answerShop, product, startShop } from '../helpers/shop.js'
import { onMockTime } from '../helpers/sources.js'

const PRODUCT = '/combined-data?fields=product'

function cachedChain(options) {
  const chain = chainWith({ cacheTtlMs: 1000, staleMs: 5000, retries: 0, ...options })
  chain.read = (more) => chain.call({ path: '/same', ...more })
  chain.read()
  chain.last().answer('old')
  return chain
}

t.test(
  'fresh, then stale while one refresh runs, then gone',
  onMockTime(async (t, clock) => {
    const { read, sent, last } = cachedChain()
    clock.tick(999)
    t.strictSame([read().result.value, sent.length], ['old', 1])
    clock.tick(1)
    t.match([read().result, read().result], Array(2).fill({ value: 'old', staleBecause: undefined }))
    t.equal(sent.length, 2)
    last().answer('new')
    t.equal(read().result.value, 'new')
    clock.tick(6000)
    t.equal(read().result, undefined)
  }),
)

t.test(
  'stale data outlasts an outage and is then marked, but does not outlast an answer',
  onMockTime(async (t, clock) => {
    const outage = cachedChain()
    clock.tick(1000)
    outage.read()
    clock.tick(2000)
    t.match(outage.read().result, { value: 'old', staleBecause: { kind: 'timeout' } })
    outage.last().answer('new')
    t.match(outage.read().result, { value: 'new', staleBecause: undefined })

    for (const answer of [
      (wire) => wire.fail('not-found'),
      (wire) => wire.fail('denied'),
      (wire) => wire.answer(1, { cacheable: false }),
    ]) {
      const { read, last } = cachedChain()
      clock.tick(1000)
      read()
      answer(last())
      t.equal(read().result, undefined)
    }
  }),
)

t.test(
  'the cache is bounded in bytes, and drops the least recently used',
  onMockTime(async (t) => {
    const { call, last } = chainWith({ cacheTtlMs: 1000, cacheMaxBytes: 10_000 })
    const isCached = (path, length = 2000) => {
      const wasThere = call({ path }).result !== undefined
      last().answer('x'.repeat(length))
      return wasThere
    }
    t.strictSame(
      ['/a', '/b', '/a', '/c', '/a', '/b'].map((path) => isCached(path)),
      [false, false, true, false, true, false],
    )
    t.strictSame([isCached('/huge', 20_000), isCached('/huge', 20_000), isCached('/a')], [false, false, true])
  }),
)

t.test(
  'an invalidation also outdates a read in flight, and holds after it is forgotten',
  onMockTime(async (t) => {
    const { read, call, last, cache } = cachedChain()
    call({ path: '/racing' })
    await cache.invalidate('/racing')
    last().answer('from before')
    t.strictSame([call({ path: '/racing' }).result, read().result.value], [undefined, 'old'])
    await cache.invalidate('/same')
    for (let count = 0; count < 20_000; count++) void cache.invalidate(`/other/${count}`)
    t.equal(read().result, undefined)
  }),
)

t.test('errors, defaults and no-store answers are not cached', async (t) => {
  const shop = await startShop(t, {
    env: { PRODUCT_SERVICE_CACHE_TTL_MS: '60000', PRODUCT_SERVICE_RETRIES: '0' },
  })
  const noStore = (call) => call.json(product(201), { 'cache-control': 'private, No-Store' })
  for (const answer of [
    (call) => call.send(500),
    (call) => call.send(404),
    (call) => call.json({}),
    noStore,
    answerShop,
    answerShop,
  ]) {
    shop.products.answer = answer
    await shop.ask(PRODUCT)
  }
  t.equal(shop.products.calls.length, 5)
  t.equal(await shop.metric('braid_cache_lookups_total{upstream="product",result="hit"}'), 1)
})

t.test('real stale data comes before a default, and is named', async (t) => {
  const shop = await startShop(t, {
    env: { PRODUCT_SERVICE_CACHE_TTL_MS: '1', PRODUCT_SERVICE_STALE_MS: '600000' },
  })
  await shop.ask(PRODUCT)
  await shop.products.stop()
  const answer = await until(() => shop.ask(PRODUCT).then((answer) => answer.degraded && answer))
  t.match(answer, {
    status: 200,
    degraded: 'product=stale',
    body: { product: product(201) },
    headers: { 'cache-control': 'no-store' },
  })
  t.ok((await shop.ask(PRODUCT, STRICT)).status >= 502)
})

async function startNotes(t, options) {
  let note = 'first'
  const mock = await mockUpstream(t, (call) => call.json(call.method === 'PUT' ? (note = 'second') : note))
  const operations = {
    get: { path: '/notes/{id}', response: Type.String() },
    put: { method: 'PUT', path: '/notes/{id}' },
  }
  const notes = upstream('notes', operations, { url: mock.url, cacheTtlMs: 60_000, ...options })
  const response = Type.Object({ note: Type.String() })
  const routes = [
    composite({ path: '/', response }, () => ({ note: notes.get(1) })),
    composite({ method: 'PUT', path: '/', response }, () => ({
      note: notes
        .put(1)
        .flatMap(() => notes.get.invalidate(1))
        .flatMap(() => notes.get(1)),
    })),
  ]
  const app = await startApp(t, {
    routes,
    env: { FORWARD_HEADERS: 'authorization,cookie,x-api-key,accept-language' },
  })
  const ask = async (authorization, method) => {
    const headers = {
      authorization,
      cookie: authorization,
      'x-api-key': authorization,
      'accept-language': 'sv',
    }
    return (await app.ask('/', { method, headers })).body.note
  }
  return { mock, ask }
}

t.test("a route's invalidation reaches every caller's entry", async (t) => {
  const { ask, mock } = await startNotes(t)
  t.strictSame(
    [await ask('a'), await ask('b'), await ask('b'), mock.calls.length],
    ['first', 'first', 'first', 2],
  )
  t.strictSame(
    [await ask('a', 'PUT'), await ask('b'), await ask('a'), mock.calls.length],
    ['second', 'second', 'second', 5],
  )
})

t.test('a public upstream is shared between callers, and gets none of their credentials', async (t) => {
  const { ask, mock } = await startNotes(t, { public: true })
  await ask('secret-a')
  await ask('secret-b')
  t.match(mock.calls, { length: 1, 0: { headers: { 'accept-language': 'sv' } } })
  t.notMatch(JSON.stringify(mock.calls[0].headers), /secret/)
})

t.test('invalidating a list drops every page of it', async (t) => {
  let items = [1, 2, 3]
  const mock = await mockUpstream(t, (call) =>
    call.url === '/'
      ? call.json(items.slice(0, 2), { link: '</?page=2>; rel=next' })
      : call.json(items.slice(2)),
  )
  const operations = { list: { path: '/', response: Type.Array(Type.Number()) } }
  const api = upstream('paged', operations, { url: mock.url, cacheTtlMs: 60_000 })
  const routes = [
    stream({ path: '/', item: Type.Number() }, () => api.list.all()),
    composite({ method: 'DELETE', path: '/', response: Type.Object({}) }, () => ({
      done: api.list.invalidate(),
    })),
  ]
  const app = await startApp(t, { routes })
  await app.ask('/')
  items = [0, 1, 2, 3]
  t.strictSame((await app.ask('/')).lines, [1, 2, 3])
  await app.ask('/', { method: 'DELETE' })
  t.strictSame((await app.ask('/')).lines, items)
})
