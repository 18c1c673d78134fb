import { File } from 'node:buffer'
import { XMLParser } from 'fast-xml-parser'
import t from 'tap'
import { composite, Type, upstream, zip } from 'braid-bff'
import { failureOf, mockApi, valueOf } from '../helpers/apis.js'
import { until } from '../helpers/http.js'

const Texts = Type.Array(Type.String())
const done = { answer: (call) => call.send(204) }

t.test('each list of a query is written in its own style', async (t) => {
  const styles = { b: 'comma', c: 'space', d: 'pipe', e: 'brackets' }
  const query = Type.Partial(
    Type.Object({
      a: Texts,
      b: Texts,
      c: Texts,
      d: Texts,
      e: Texts,
      filter: Type.Object({ status: Type.String() }),
    }),
  )
  const { api, mock } = await mockApi(t, { find: { path: '/?v=1', query, queryStyle: styles } }, done)
  const list = ['x,&', 'é']
  await valueOf(
    api.find({ query: { a: list, b: list, c: list, d: list, e: list, filter: { status: 'open' } } }),
  )
  await valueOf(api.find({ query: { a: [], b: [], e: [] } }))
  const [x, e] = ['x%2C%26', '%C3%A9']
  t.strictSame(mock.urls(), [
    `/?v=1&a=${x}&a=${e}&b=${x},${e}&c=${x}%20${e}&d=${x}%7C${e}&e%5B%5D=${x}&e%5B%5D=${e}&filter%5Bstatus%5D=open`,
    '/?v=1',
  ])
  t.match(await failureOf(api.find({ query: { d: ['a|b'] } })), { kind: 'invalid', message: /holds a pipe/ })
})

t.test('a body goes as a form, as multipart or as text, stripped to its schema', async (t) => {
  const body = Type.Object({ name: Type.String(), tags: Texts, to: Type.Object({ city: Type.String() }) })
  const withFile = Type.Object({ ...body.properties, photo: Type.Unknown() })
  const operations = {
    form: { method: 'POST', path: '/', body, bodyType: 'form' },
    parts: { method: 'POST', path: '/', body: withFile, bodyType: 'multipart' },
    text: { method: 'PUT', path: '/', bodyType: 'text' },
  }
  const { api, mock } = await mockApi(t, operations, {
    ...done,
    headers: { 'content-type': 'application/vnd.api+json' },
  })
  const sent = async (source) => {
    await valueOf(source)
    const { headers, body } = mock.calls.at(-1)
    return [headers['content-type'], body]
  }
  const fields = { name: 'Zoë & "co"', tags: ['a', 'b'], to: { city: 'Oslo' }, secret: 1 }
  t.strictSame(await sent(api.form({ body: fields })), [
    'application/x-www-form-urlencoded',
    'name=Zo%C3%AB+%26+%22co%22&tags=a&tags=b&to%5Bcity%5D=Oslo',
  ])
  t.strictSame(await sent(api.text({ body: '"é"' })), ['text/plain; charset=utf-8', '"é"'])
  t.strictSame(await sent(api.text({ body: '<a/>', headers: { 'Content-Type': 'text/xml' } })), [
    'text/xml',
    '<a/>',
  ])

  const photo = new File(['pixels'], 'me.png', { type: 'image/png' })
  const [type, text] = await sent(api.parts({ body: { ...fields, photo } }))
  const parts = await new Response(text, { headers: { 'content-type': type } }).formData()
  t.strictSame([...parts].slice(0, -1), [
    ['name', 'Zoë & "co"'],
    ['tags', 'a'],
    ['tags', 'b'],
    ['to', '{"city":"Oslo"}'],
  ])
  t.strictSame(
    [parts.get('photo').name, parts.get('photo').type, await parts.get('photo').text()],
    ['me.png', 'image/png', 'pixels'],
  )
  t.throws(() => api.text({ body: {} }), /body of api.text/)
})

t.test('typed headers are checked, stripped and keep calls apart', async (t) => {
  const headers = Type.Object({ 'X-Tenant': Type.Integer(), 'x-mode': Type.String({ default: 'full' }) })
  const { api, mock } = await mockApi(
    t,
    { get: { path: '/', headers, response: Type.String() } },
    { answer: (call) => call.json(call.headers['x-tenant']) },
  )
  const of = (tenant) => api.get({ headers: { 'X-Tenant': tenant, cookie: 'a=1' } })
  t.strictSame(await valueOf(zip([of(1), of(2), of(1)])), ['1', '2', '1'])
  t.equal(mock.calls.length, 2)
  t.match(mock.calls[0].headers, { 'x-mode': 'full', cookie: undefined })
  t.throws(() => api.get(), /headers of api.get does not fit its schema: X-Tenant/)
  t.throws(() => of('one'), /X-Tenant must be/)
})

t.test('a text answer is decoded by its charset, cached, and parsed by the route', async (t) => {
  const xml = Buffer.from(
    '<?xml version="1.0" encoding="ISO-8859-1"?><city><name>Tromsø</name></city>',
    'latin1',
  )
  const { api, mock, serve } = await mockApi(
    t,
    { city: { path: '/city.xml', responseType: 'text', cacheTtlMs: 60_000 } },
    { answer: (call) => call.send(200, xml, { 'content-type': 'application/xml' }) },
  )
  const app = await serve(
    composite({ path: '/', response: Type.Object({ name: Type.String() }) }, () =>
      api.city().map((text) => new XMLParser().parse(text).city),
    ),
  )
  for (const answer of [await app.ask('/'), await app.ask('/')]) t.strictSame(answer.body, { name: 'Tromsø' })
  t.strictSame(
    mock.calls.map(({ headers }) => headers.accept),
    ['*/*'],
  )
})

t.test('a read by POST is retried, shared, cached, invalidated and skipped, by its body', async (t) => {
  const body = Type.Object({ q: Type.String() })
  const search = { method: 'POST', path: '/search', read: true, body, response: Texts, cacheTtlMs: 60_000 }
  const { api, mock, serve } = await mockApi(t, { search })
  const app = await serve([
    composite(
      { method: 'POST', path: '/', query: body, response: Type.Object({ q: Type.String(), hits: Texts }) },
      ({ query }) => ({
        q: query.q,
        hits: api.search({ body: query }),
      }),
    ),
    composite({ method: 'DELETE', path: '/', query: body }, ({ query }) =>
      api.search.invalidate({ body: query }),
    ),
  ])
  const ask = (query) => app.ask(`/?${query}`, { method: 'POST', headers: { 'idempotency-key': 'k' } })
  const hitsOf = async (query) => (await ask(query)).body.hits

  await ask('q=a&fields=q')
  t.equal(mock.calls.length, 0, 'skipped')
  const both = Promise.all([hitsOf('q=a'), hitsOf('q=a')])
  const first = await mock.next()
  await until(async () => (await app.metric('braid_requests_in_flight')) >= 2)
  first.send(503)
  const second = await mock.next()
  t.match(second, { method: 'POST', body: '{"q":"a"}', headers: { 'idempotency-key': undefined } })
  second.json(['a1'])
  t.strictSame(await both, [['a1'], ['a1']], 'retried and shared')

  mock.answer = (call) => call.json([`${JSON.parse(call.body).q}${mock.calls.length}`])
  t.strictSame([await hitsOf('q=a'), await hitsOf('q=b')], [['a1'], ['b3']], 'cached')
  await app.ask('/?q=a', { method: 'DELETE' })
  t.strictSame([await hitsOf('q=a'), await hitsOf('q=b')], [['a4'], ['b3']], 'invalidated')
  mock.answer = (call) => call.send(400)
  t.match((await ask('q=c')).body, { status: 400, writes: undefined })
})

t.test("GraphQL's errors are never cached, and a refresh that gets them has failed", async (t) => {
  const response = Type.Object({ data: Type.Unknown(), errors: Type.Optional(Texts) })
  for (const how of [{ read: true }, { method: 'POST', read: true }]) {
    const { api, mock, serve } = await mockApi(t, {
      query: { path: '/', response, cacheTtlMs: 1, staleMs: 60_000, ...how },
    })
    const app = await serve(composite({ path: '/', response }, () => api.query()))
    const dataUnder = async (body) => (
      (mock.answer = (call) => call.json(body)),
      (await app.ask('/')).body.data
    )
    const broken = { data: null, errors: ['down'] }
    t.strictSame(
      [await dataUnder(broken), await dataUnder({ data: 1 }), await dataUnder(broken)],
      [null, 1, 1],
    )
    await until(async () => (await app.ask('/')).degraded === 'item=stale')
    t.equal(await dataUnder(broken), 1)
  }
})

t.test('a read by POST is hedged', async (t) => {
  const search = { method: 'POST', path: '/', read: true, body: Type.String(), response: Type.String() }
  const { api, mock } = await mockApi(t, { search }, { hedgeMs: 1 })
  const value = valueOf(api.search({ body: 'q' }))
  const [slow, quick] = [await mock.next(), await mock.next()]
  quick.json(quick.body)
  t.strictSame([await value, await slow.abandoned], ['"q"', true])
})

t.test("an operation's own timeout, retries and cache stand in for the upstream's", async (t) => {
  const get = (path, more) => ({ path, response: Type.Integer(), ...more })
  const operations = {
    usual: get('/usual'),
    fresh: get('/fresh', { cacheTtlMs: 0 }),
    hasty: get('/never', { timeoutMs: 1 }),
    stubborn: get('/down', { retries: 2 }),
  }
  const { api, mock, serve } = await mockApi(t, operations, {
    retries: 0,
    cacheTtlMs: 60_000,
    staleMs: 60_000,
  })
  mock.answer = (call) =>
    call.url === '/never' || (call.url === '/down' ? call.send(503) : call.json(mock.calls.length))
  const app = await serve(
    Object.keys(operations).map((name) =>
      composite({ path: `/${name}`, response: Type.Integer() }, () => api[name]()),
    ),
    { REQUEST_TIMEOUT_MS: '600000' },
  )
  const bodies = []
  for (const path of ['/usual', '/usual', '/fresh', '/fresh']) bodies.push((await app.ask(path)).body)
  t.strictSame(bodies, [1, 1, 2, 3])
  await app.ask('/stubborn')
  t.equal(mock.urls().filter((url) => url === '/down').length, 3)
  t.match(await app.logOf(await app.ask('/hasty')), { status: 504 })
})

t.test('a declaration that cannot work is refused by name', async (t) => {
  const Item = Type.Object({ id: Type.Integer() })
  const List = Type.Array(Item)
  const Page = Type.Object({ data: List, meta: Type.Object({ next: Type.String() }), total: Type.Integer() })
  const paged = (pages, more) => ({ response: Page, pages, ...more })
  const batched = (batch, response = Item) => ({ path: '/{id}', response, batch })
  const table = [
    [{ method: 'PUT', read: true }, 'read is for a POST'],
    [{ method: 'POST', retries: 1 }, 'retries is for reads; if this POST changes nothing, say read: true'],
    [{ timeoutMs: '5s' }, 'timeoutMs must be'],
    [{ method: 'POST', bodyType: 'xml' }, 'bodyType is one of json, form, multipart, text'],
    [{ method: 'POST', bodyType: 'form', body: List }, 'body must be the schema of an object'],
    [{ responseType: 'text', response: Item }, 'parse it in the route'],
    [{ raw: true, response: Item }, 'can have no response'],
    [{ query: Item, queryStyle: { ids: 'comma' } }, 'queryStyle names ids, which the query does not declare'],
    [{ query: Item, queryStyle: { id: 'csv' } }, 'the style of id is one of'],
    [{ headers: Type.Object({ upgrade: Type.String() }) }, '"upgrade" cannot be sent'],
    [
      paged({ items: 'dta', page: 'p' }),
      'pages.items is "dta", which the response does not declare; dta is spelt data',
    ],
    [paged({ items: 'data', next: 'meta.cursor' }), 'meta has next'],
    [paged({ items: 'total', page: 'p' }), 'where the response has no array'],
    [paged({ page: 'p' }), 'pages needs items'],
    [paged({ items: 'data', cursor: 'after' }), 'pages.cursor needs next'],
    [paged({ items: 'data', page: 'p', offset: 'o' }), 'it has offset and page'],
    [
      paged({ items: 'data', offset: 'skp' }, { query: Type.Object({ skip: Type.Integer() }) }),
      'the operation has skip',
    ],
    [paged({ items: 'data', page: 'p' }, { method: 'POST' }), 'pages is for reads'],
    [paged({ item: 'data' }), 'it is spelt items'],
    [batched('/{id}'), 'needs a separator'],
    [batched({ path: '/?id={id}', ids: 'ids' }), 'its method must be POST'],
    [batched({ method: 'POST', path: '/{id}' }), 'no braces in its path'],
    [
      batched({ path: '/?id={id}', key: 'owner.id' }),
      'batch.key is "owner.id", which the response does not declare',
    ],
    [batched({ path: '/?id={id}', many: true }), 'an operation that answers a list'],
    [batched({ path: '/?id={id}', many: true, key: 'postId' }, List), 'batch.key is "postId"'],
    [batched({ path: '/?id={id}', many: true, items: 'data' }, Page), 'cannot give each id its own meta'],
  ]
  for (const [spec, words] of table) {
    const error = t.throws(() => upstream('shop', { list: { path: '/', ...spec } }), words)
    t.match(error, { message: words })
    t.match(error, { message: 'shop.list' })
  }
})
