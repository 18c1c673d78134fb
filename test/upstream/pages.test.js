import t from 'tap'
import { composite, run, stream, Type } from 'braid-bff'
import { failureOf, mockApi, queryOf, valueOf } from '../helpers/apis.js'

const List = Type.Array(Type.Object({ id: Type.Integer() }))
const Cursor = Type.Optional(Type.Union([Type.String(), Type.Null()]))
const ROWS = [1, 2, 3, 4, 5].map((id) => ({ id }))
const from = (start = 0) => ROWS.slice(+start, +start + 2)
const after = (start = 0) => (+start + 2 < ROWS.length ? String(+start + 2) : null)

const FORMS = {
  'offset and total': {
    response: Type.Object({ products: List, total: Type.Integer() }),
    pages: { items: 'products', offset: 'skip', total: 'total' },
    serve: ({ skip }) => ({ products: from(skip), total: ROWS.length }),
    asked: ['', '&skip=2', '&skip=4'],
  },
  'offset on a bare list': {
    response: List,
    pages: { offset: 'skip' },
    serve: ({ skip }) => from(skip),
    asked: ['', '&skip=2', '&skip=4', '&skip=5'],
  },
  'page number': {
    response: Type.Object({ data: List }),
    pages: { items: 'data', page: 'page' },
    serve: ({ page }) => ({ data: from(page * 2 - 2) }),
    asked: ['&page=1', '&page=2', '&page=3', '&page=4'],
  },
  cursor: {
    response: Type.Object({ data: List, meta: Type.Object({ next: Cursor }) }),
    pages: { items: 'data', cursor: 'after', next: 'meta.next' },
    serve: (query) => ({ data: from(query.after), meta: { next: after(query.after) } }),
    asked: ['', '&after=2', '&after=4'],
  },
  'a total of pages': {
    response: Type.Object({ data: List, total_pages: Type.Integer() }),
    pages: { items: 'data', page: 'page', total: 'total_pages' },
    serve: ({ page }) => ({ data: from(page * 2 - 2), total_pages: 3 }),
    asked: ['&page=1', '&page=2', '&page=3'],
  },
  "the last item's id": {
    response: Type.Object({ data: List }),
    pages: { items: 'data', cursor: 'after', next: 'data.-1.id' },
    serve: (query) => ({ data: from(query.after) }),
    asked: ['', '&after=2', '&after=4', '&after=5'],
  },
  'a cursor that ends by repeating': {
    response: Type.Object({ data: List, mark: Cursor }),
    pages: { items: 'data', cursor: 'mark', next: 'mark' },
    serve: ({ mark = 0 }) => ({ data: from(mark), mark: String(+mark + from(mark).length) }),
    asked: ['', '&mark=2', '&mark=4', '&mark=5'],
  },
  'next URL': {
    response: Type.Object({ value: List, '@odata.nextLink': Cursor }),
    pages: { items: 'value', next: '@odata.nextLink' },
    serve: ({ at }) => ({ value: from(at), '@odata.nextLink': after(at) && `?q=a&at=${after(at)}` }),
    asked: ['', '&at=2', '&at=4'],
  },
}

function listOf(t, { response, pages, serve }, options) {
  const answer = (call) => call.json(serve(queryOf(call)))
  return mockApi(t, { list: { path: '/list?q={q}', response, pages } }, { answer, ...options })
}

for (const [name, form] of Object.entries(FORMS)) {
  t.test(`by ${name}: every page is read, and only when it is needed`, async (t) => {
    const { api, mock, serve } = await listOf(t, form)
    const app = await serve([
      stream({ path: '/streamed', item: List.items }, () => api.list.all('a')),
      composite({ path: '/gathered', response: List }, () => api.list.all('a').toArray()),
    ])
    t.strictSame((await app.ask('/streamed')).lines, ROWS)
    t.strictSame(
      mock.urls(),
      form.asked.map((more) => `/list?q=a${more}`),
    )
    t.strictSame((await app.ask('/gathered')).body, ROWS)

    mock.calls.length = 0
    for await (const { id } of run(api.list.all('a'), { env: {} })) if (id === 2) break
    t.equal(mock.calls.length, 1)
  })

  t.test(`by ${name}: a circle and too many pages are failures`, async (t) => {
    const deaf = await listOf(t, { ...form, serve: () => form.serve({ page: 1 }) })
    t.match(await failureOf(deaf.api.list.all('a').toArray()), { kind: 'invalid', message: /circle/ })
    t.equal(deaf.mock.calls.length, 2)
    const { api } = await listOf(t, form, { maxPages: 2 })
    t.match(await failureOf(api.list.all('a').toArray()), { kind: 'invalid', message: /passes 2 pages/ })
  })
}

t.test('a cursor ends at null, empty or absent, not at an empty page, and stays text', async (t) => {
  for (const last of [null, '', undefined]) {
    const pages = [
      { data: [], meta: { next: 'a&b=/é' } },
      { data: from(), meta: { next: last } },
    ]
    const { api, mock } = await listOf(t, { ...FORMS.cursor, serve: () => pages.shift() })
    t.strictSame(await valueOf(api.list.all('a').toArray()), from())
    t.strictSame(queryOf(mock.calls[1]), { q: 'a', after: 'a&b=/é' })
  }
})

t.test('a next URL on another origin is not followed', async (t) => {
  const other = await mockApi(t, {})
  const serve = () => ({ value: from(), '@odata.nextLink': `${other.mock.url}/list` })
  const { api } = await listOf(t, { ...FORMS['next URL'], serve })
  t.match(await failureOf(api.list.all('a').toArray()), {
    kind: 'invalid',
    message: /API_SERVICE_LINK_ORIGINS/,
  })
  t.equal(other.mock.connections, 0)
})

t.test('paging goes on from where the call starts, in the body if that declares the parameter', async (t) => {
  const { response, serve } = FORMS['offset and total']
  const body = Type.Object({ q: Type.String(), window: Type.Optional(Type.Object({ skip: Type.Integer() })) })
  const pages = { items: 'products', offset: 'window.skip', total: 'total' }
  const { api, mock } = await mockApi(
    t,
    { find: { method: 'POST', read: true, path: '/find', body, response, pages } },
    { answer: (call) => call.json(serve(JSON.parse(call.body).window ?? {})) },
  )
  t.strictSame(
    await valueOf(api.find.all({ body: { q: 'a', window: { skip: 2 } } }).toArray()),
    ROWS.slice(2),
  )
  t.strictSame(
    mock.calls.map(({ url, body }) => url + body),
    ['/find{"q":"a","window":{"skip":2}}', '/find{"q":"a","window":{"skip":4}}'],
  )
  t.strictSame(await valueOf(api.find.all({ body: { q: 'a' } }).toArray()), ROWS)
})

t.test('a page that fails ends a stream with an error, and a gathered list as a whole', async (t) => {
  const { api, mock, serve } = await listOf(t, FORMS.cursor, { retries: 0 })
  const { answer } = mock
  mock.answer = (call) => (queryOf(call).after === '4' ? call.send(503) : answer(call))
  const response = Type.Object({ list: List, n: Type.Integer() })
  const app = await serve([
    stream({ path: '/streamed', item: List.items }, () => api.list.all('a')),
    composite({ path: '/', response }, () => ({ n: 1, list: api.list.all('a').toArray().orElse([]) })),
  ])
  t.match((await app.ask('/streamed')).lines.slice(3), [{ id: 4 }, { error: { status: 502 } }])
  t.match(await app.ask('/'), { text: '{"list":[],"n":1}', degraded: 'list=unavailable' })
  mock.calls.length = 0
  await app.ask('/?fields=n')
  t.equal(mock.calls.length, 0, 'a hidden list is not read')
})

t.test('offsets may count from 1, and pages from 0', async (t) => {
  const response = Type.Object({ data: List, total: Type.Integer(), pages: Type.Integer() })
  const table = [
    ['/?at=1', { offset: 'at', total: 'total' }, (at) => at - 1],
    ['/?at=0', { page: 'at', total: 'total' }, (at) => at * 2],
    ['/?at=0', { page: 'at', total: 'pages' }, (at) => at * 2],
  ]
  for (const [path, pages, startOf] of table) {
    const answer = (call) => call.json({ data: from(startOf(queryOf(call).at)), total: 5, pages: 3 })
    const { api, mock } = await mockApi(
      t,
      { list: { path, response, pages: { items: 'data', ...pages } } },
      { answer },
    )
    t.strictSame([await valueOf(api.list.all().toArray()), mock.calls.length], [ROWS, 3])
  }
})

t.test("a call's own start replaces that of the path", async (t) => {
  const query = Type.Object({ at: Type.Optional(Type.Integer()) })
  const { response } = FORMS['offset and total']
  const pages = { items: 'products', offset: 'at', total: 'total' }
  const answer = (call) => call.json({ products: from(queryOf(call).at - 1), total: 5 })
  const { api, mock } = await mockApi(t, { list: { path: '/?at=1&n=2', query, response, pages } }, { answer })
  t.strictSame(await valueOf(api.list.all({ query: { at: 3 } }).toArray()), ROWS.slice(2))
  t.strictSame(mock.urls(), ['/?n=2&at=3', '/?n=2&at=5'])
})

t.test(
  'a total that the items have passed ends nothing, and pages that only look alike are no circle',
  async (t) => {
    const pages = [
      [{ id: 0 }, { id: 5 }, { id: 0 }],
      [{ id: 0 }, { id: 9 }, { id: 0 }],
    ]
    const serve = ({ skip = 0 }) => ({ products: pages[skip / 3] ?? [], total: 2 })
    const { api } = await listOf(t, { ...FORMS['offset and total'], serve })
    t.strictSame(await valueOf(api.list.all('a').toArray()), pages.flat())
  },
)

t.test('a later page that is refused is neither the end of the list nor its absence', async (t) => {
  const response = Type.Partial(FORMS.cursor.response)
  for (const refuse of [
    (call) => call.send(404),
    (call) => call.json({ error: 'busy' }),
    (call) => call.json({ data: [], error: 'busy' }),
    (call) => call.json({ errors: { page: 'busy' } }),
    (call) => call.json({ errors: [{}] }),
  ]) {
    const { api, mock } = await listOf(t, { ...FORMS.cursor, response })
    const { answer } = mock
    mock.answer = (call) => (queryOf(call).after ? refuse(call) : answer(call))
    t.match(await failureOf(api.list.all('a').toArray().optional()), { kind: 'invalid' })
  }
})

async function cachedList(t, form) {
  const { api, mock, serve } = await listOf(t, form, { cacheTtlMs: 60_000 })
  const app = await serve([
    composite({ path: '/first', response: Type.Unknown() }, () => api.list('a')),
    composite({ path: '/', response: List }, () => api.list.all('a').toArray()),
  ])
  return { app, mock }
}

t.test('cached pages are not joined to those of a list whose rows have moved', async (t) => {
  const rows = [...ROWS]
  const sliceOf = ({ skip = 0 }) => rows.slice(+skip, +skip + 2)
  const plain = await cachedList(t, { ...FORMS['offset on a bare list'], serve: sliceOf })
  await plain.app.ask('/first')
  rows.shift()
  t.strictSame((await plain.app.ask('/')).body, rows)

  const { app, mock } = await cachedList(t, FORMS['offset on a bare list'])
  mock.answer = (call) =>
    call.json(sliceOf(queryOf(call)), !queryOf(call).skip && { 'cache-control': 'no-store' })
  await app.ask('/')
  rows.shift()
  t.strictSame((await app.ask('/')).body, rows)
})

t.test('a cursor that has expired does not stay in the cache', async (t) => {
  const { app, mock } = await cachedList(t, FORMS.cursor)
  const { answer } = mock
  mock.answer = (call) => {
    if (mock.calls.length === 1) call.json({ data: from(), meta: { next: 'old' } })
    else if (queryOf(call).after === 'old') call.send(410)
    else answer(call)
  }
  t.equal((await app.ask('/')).status, 502)
  t.strictSame((await app.ask('/')).body, ROWS)
})
