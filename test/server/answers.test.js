import t from 'tap'
import { composite, each, Failure, Problem, source, stream, concat, Type, zip } from 'braid-bff'
import { mockApi } from '../helpers/apis.js'
import { startApp } from '../helpers/app.js'
import { checkerOf, expectValid } from '../helpers/documents.js'
import { PROGRESSIVE, STRICT } from '../helpers/http.js'

const Book = Type.Object({ id: Type.Integer(), title: Type.String() })
const FieldErrors = Type.Object({ errors: Type.Record(Type.String(), Type.String()) })
const OPERATIONS = {
  book: { path: '/books/{id}', response: Book, retries: 0 },
  stock: { path: '/stock/{id}', response: Type.Integer(), retries: 0 },
  add: { method: 'POST', path: '/books', body: Type.Object({ title: Type.String() }), response: Book },
  remove: { method: 'DELETE', path: '/books/{id}' },
}

/** Id 404 or 503 is answered with that status. */
function answer(call) {
  const [, kind, id] = call.url.split('/')
  if (id >= 400) return call.send(+id)
  if (call.method === 'DELETE') return call.send(200, '{"deleted":true}')
  call.json(kind === 'stock' ? 3 : { id: +(id ?? 7), title: 'Å/b', cost: 9 })
}

const library = (t) => mockApi(t, OPERATIONS, { answer })
const post = (spec, build) => composite({ method: 'POST', path: '/', ...spec }, build)

/** Gives a function that says whether an answer of the route at `/` is as its document says. */
async function documentOf(app, method) {
  const { body: document } = await app.ask('/openapi.json')
  await expectValid(document)
  const { responses, parameters } = document.paths['/'][method]
  const fits = ({ status, headers, body, lines = [body] }) => {
    const { schema } = responses[status].content[headers['content-type'].split(';')[0]]
    return lines.every((line) => checkerOf(document, schema)(line))
  }
  return { responses, parameters, fits }
}

t.test('a list is an answer: selected, pruned, streamed and flagged as item', async (t) => {
  const { api, mock, serve } = await library(t)
  const response = Type.Array(Type.Object({ book: Book, stock: Type.Integer() }))
  const app = await serve(
    composite({ path: '/', query: Type.Object({ ids: Type.Array(Type.Integer()) }), response }, ({ query }) =>
      each(query.ids, (id) => zip({ book: api.book(1), stock: api.stock(id).orElse(-1) })),
    ),
  )
  t.strictSame((await app.ask('/?ids=1,2&fields=book.id')).body, [{ book: { id: 1 } }, { book: { id: 1 } }])
  t.strictSame(mock.urls(), ['/books/1'])

  const expected = [{ book: { id: 1, title: 'Å/b' }, stock: -1 }]
  const degraded = await app.ask('/?ids=503')
  t.strictSame([degraded.body, degraded.degraded], [expected, 'item=unavailable'])
  const progressive = await app.ask('/?ids=503', PROGRESSIVE)
  t.strictSame(progressive.lines, [
    { field: 'item', value: expected, degraded: 'unavailable' },
    { done: true },
  ])
  const strict = await app.ask('/?ids=503', STRICT)
  t.strictSame(strict.body.failures, [{ field: 'item', upstream: 'api', kind: 'unavailable' }])

  const empty = await app.ask('/?ids=')
  t.equal(empty.text, '[]')
  t.equal((await app.ask('/?ids=', { headers: { 'if-none-match': empty.headers.etag } })).status, 304)
  const { fits } = await documentOf(app, 'get')
  t.ok([degraded, progressive, strict].every(fits))
})

t.test('any schema may be the response, and what is given is stripped to it', async (t) => {
  const { api, serve } = await library(t)
  const Title = Type.Object({ title: Type.String() })
  const table = [
    [Title, () => api.book(1), '{"title":"Å/b"}'],
    [Type.Integer(), () => api.stock(1), '3'],
    [Type.String(), () => api.book(1).map(({ title }) => title), '"Å/b"'],
    [Type.Union([Title, Type.Null()]), () => api.book(404).optional(), 'null'],
    [Type.Array(Title), () => [api.book(1), { title: 'plain' }], '[{"title":"Å/b"},{"title":"plain"}]'],
    [Type.Record(Type.String(), Type.Integer()), () => ({ a: api.stock(1), b: 1 }), '{"a":3,"b":1}'],
    [Type.Boolean(), () => false, 'false'],
  ]
  const app = await serve(
    table.map(([response, build], at) => composite({ path: `/${at}`, response }, build)),
  )
  for (const [at, [, , text]] of table.entries()) {
    const answer = await app.ask(`/${at}`)
    t.strictSame([answer.status, answer.text, answer.degraded], [200, text, undefined])
  }
  t.match((await app.ask('/1?fields=a')).body.detail, 'no members to choose from')
})

t.test('one source that is only a default for an outage is a 503', async (t) => {
  const { api, serve } = await library(t)
  const list = (id) =>
    composite({ path: `/${id}`, response: Type.Array(Book) }, () => zip([api.book(id)]).orElse([]))
  const app = await serve([list(503), list(404)])
  t.equal((await app.ask('/503')).status, 503)
  t.match(await app.ask('/404'), { status: 200, text: '[]', degraded: 'item=not-found' })
})

t.test('201 has its Location, whatever is selected or accepted', async (t) => {
  const { api, serve } = await library(t)
  const headers = ({ id, title }) => ({
    location: `/books/${id}/${title}`,
    'x-count': 1,
    'x-none': undefined,
  })
  const app = await serve(
    post({ response: Book, status: 201, headers }, () => api.add({ body: { title: 'a' } })),
    { CORS_ORIGINS: 'https://shop.test' },
  )
  const origin = 'https://shop.test'
  const selected = await app.ask('/?fields=title', { method: 'POST', headers: { origin } })
  const progressive = await app.ask('/?fields=title', { method: 'POST', ...PROGRESSIVE })
  for (const answer of [selected, progressive]) {
    t.match(answer, {
      status: 201,
      headers: { location: '/books/7/%C3%85/b', 'x-count': '1', 'x-none': undefined },
    })
  }
  t.strictSame([selected.body, progressive.lines[0].value], [{ title: 'Å/b' }, { title: 'Å/b' }])
  t.match(selected.headers['access-control-expose-headers'], /location/)
  t.hasProp((await documentOf(app, 'post')).responses[201].headers, 'Location')
})

t.test('headers see the fields that a selection hides, and cannot forge or split any', async (t) => {
  const { api, serve } = await library(t)
  const response = Type.Object({ book: Book, stock: Type.Integer() })
  let given = ({ stock }) => ({ 'x-stock': stock, 'cache-control': 'max-age=5' })
  const app = await serve(
    composite({ path: '/', response, headers: (dto) => given(dto) }, ({ headers }) => ({
      book: api.book(1),
      stock: api.stock(headers.stock ?? 1).orElse(0),
    })),
  )
  const answer = await app.ask('/?fields=book.id')
  t.strictSame(answer.body, { book: { id: 1 } })
  t.match(answer.headers, { 'x-stock': '3', 'cache-control': 'max-age=5' })
  t.match(await app.ask('/?fields=book.id', { headers: { stock: '503' } }), {
    degraded: 'stock=unavailable',
    headers: { 'x-stock': '0', 'cache-control': 'no-store' },
  })
  given = () => ({ 'x-name': 'Zoë 李', etag: '"1"' })
  t.match((await app.ask('/', PROGRESSIVE)).headers, { 'x-name': 'Zo%C3%AB %E6%9D%8E', etag: undefined })
  given = () => ({ location: '/a\r\nset-cookie: a=1' })
  t.equal((await app.ask('/')).headers.location, '/a%0D%0Aset-cookie:%20a=1')
  for (const bad of [{ a: 'x\r\ny: z' }, { 'x-degraded-sources': '' }, { 'content-length': 1 }, { a: {} }]) {
    given = () => ({ fine: 1, ...bad })
    t.match(await app.ask('/'), { status: 500, headers: { fine: undefined } })
  }
})

t.test('with no response the answer is 204, once its sources have ended', async (t) => {
  const { api, mock, serve } = await library(t)
  const app = await serve(composite({ method: 'DELETE', path: '/' }, ({ headers }) => api.remove(headers.id)))
  const remove = (id, more) => app.ask('/', { method: 'DELETE', headers: { id, ...more } })
  for (const answer of [await remove(1), await remove(1, PROGRESSIVE.headers)]) {
    t.strictSame([answer.status, answer.text, answer.headers['content-type']], [204, '', undefined])
  }
  t.equal(mock.calls.length, 2)
  t.match((await remove(404)).body, { status: 404, writes: [{ operation: 'remove', outcome: 'failed' }] })
  const { responses, parameters } = await documentOf(app, 'delete')
  t.strictSame([responses[200], responses[204].content], [undefined, undefined])
  t.notOk(parameters.some(({ name }) => name === 'fields'))
})

t.test('a write that was never run, or a problem that was not thrown, is no success', async (t) => {
  const { api, serve } = await library(t)
  const writes = () => [api.remove(1)]
  const refusal = () => new Problem(409, 'No.')
  const table = [
    [() => api.book(1).map(writes), /never run/],
    [() => api.book(1).flatMap(writes), /never run/],
    [() => api.book(1).map(() => concat(writes())), /never run/],
    [() => ({ all: { nested: [false, writes()] } }), /never run/],
    [() => ({ all: concat(writes()) }), /never run/],
    [
      () =>
        api
          .book(1)
          .map(refusal)
          .flatMap(() => api.remove(1)),
      /throw it/,
    ],
    [() => api.remove(409).orElse(refusal), /throw it/],
  ]
  const app = await serve(table.map(([build], at) => composite({ method: 'DELETE', path: `/${at}` }, build)))
  for (const [at, [, message]] of table.entries()) {
    t.match(await app.logOf(await app.ask(`/${at}`, { method: 'DELETE' })), {
      status: 500,
      error: { message },
    })
  }
})

t.test("an upstream's 422 reaches the caller through failure.body, and no other way", async (t) => {
  const { api, mock, serve } = await mockApi(t, OPERATIONS)
  const add = () => api.add({ body: { title: '' } })
  const app = await serve([
    post({ response: Book, errors: { 422: FieldErrors } }, () =>
      add()
        .mapFailure((failure) => {
          const form = failure.body(FieldErrors)
          return form && new Problem(failure.status, 'Some fields are wrong.', form)
        })
        .orElse({ id: 0, title: '' }, 'outage'),
    ),
    post({ path: '/plain', response: Book }, add),
  ])
  async function refusedWith(path, body, options) {
    const answer = app.ask(path, { method: 'POST', ...options })
    const { response } = await mock.next()
    response.writeHead(422).write(body.slice(0, 5), () => setImmediate(() => response.end(body.slice(5))))
    return answer
  }
  const body = JSON.stringify({ errors: { title: 'is empty' }, stack: 'secret' })
  for (const options of [undefined, STRICT, PROGRESSIVE]) {
    const answer = await refusedWith('/', body, options)
    t.strictSame(answer.body, {
      type: 'about:blank',
      title: 'Unprocessable Entity',
      status: 422,
      detail: 'Some fields are wrong.',
      requestId: answer.headers['x-request-id'],
      writes: [{ upstream: 'api', operation: 'add', outcome: 'failed' }],
      errors: { title: 'is empty' },
    })
  }
  const tooLong = JSON.stringify({ errors: { title: 'secret'.repeat(11_000) } })
  const { fits, responses } = await documentOf(app, 'post')
  for (const [path, text] of [
    ['/plain', body],
    ['/', '{"errors":["secret"]}'],
    ['/', '<p>secret'],
    ['/', tooLong],
  ]) {
    const answer = await refusedWith(path, text)
    t.match(answer.body, { status: 422, detail: 'The api service rejected the request.' })
    t.notMatch(answer.text, /secret|is empty/)
    t.ok(fits(answer))
  }
  t.match(responses[422].content['application/problem+json'].schema.anyOf[0].allOf[1], {
    required: ['errors'],
  })
})

t.test("a route's own problem is the answer, from any of its functions and past any default", async (t) => {
  const taken = () => {
    throw new Problem(409, 'It is taken.', { by: 9007199254740993n, status: 200, requestId: 'x', writes: [] })
  }
  const one = source(() => 1)
  const failing = source(() => Promise.reject(new Failure('timeout')))
  const response = Type.Object({ n: Type.Unknown() })
  const sources = [
    one.map(taken),
    one.flatMap(taken),
    each([1], taken),
    failing.orElse(taken),
    failing.mapFailure(taken),
    source(taken, { rejectsAs: 'unavailable' }),
    concat([one]).map(taken).toArray(),
  ]
  const routes = [
    (path) => composite({ path, response }, taken),
    (path) => composite({ path, response, headers: taken }, () => ({ n: 1 })),
    (path) => composite({ path, response, hooks: { preHandler: async () => taken() } }, () => ({ n: 1 })),
    (path) => stream({ path, item: response }, () => concat([one]).map(taken)),
    ...sources.map((n) => (path) => composite({ path, response }, () => ({ n: n.optional().orElse(0) }))),
  ]
  const app = await startApp(t, { routes: routes.map((route, at) => route(`/${at}`)) })
  for (const at of routes.keys()) {
    const answer = await app.ask(`/${at}`, { headers: { 'x-request-id': `r${at}` } })
    t.equal(
      answer.text,
      `{"type":"about:blank","title":"Conflict","status":409,"detail":"It is taken.","requestId":"r${at}","by":9007199254740993}`,
    )
    t.match(await app.logOf(answer), { status: 409, error: undefined })
  }
  t.throws(() => new Problem(200, 'Fine.'), /from 400 to 599/)
  t.throws(() => new Problem(400, 'A list.', [1]), /members are a record/)
})

t.test('a record that may be absent is data, and an outage of it is still an outage', async (t) => {
  const { api, serve } = await library(t)
  const response = Type.Object({ book: Type.Union([Book, Type.Null()]) })
  const app = await serve(
    composite({ path: '/', response }, ({ headers }) => ({ book: api.book(headers.id).optional() })),
  )
  for (const more of [{}, STRICT.headers]) {
    t.match(await app.ask('/', { headers: { id: 404, ...more } }), {
      text: '{"book":null}',
      degraded: undefined,
      headers: { etag: String, 'cache-control': 'private, no-cache' },
    })
  }
  t.equal((await app.ask('/', { headers: { id: 503 } })).status, 502)
  t.equal((await app.ask('/', { headers: { id: 403 } })).status, 403)
})

t.test('a refused request lists every bad input, up to twenty', async (t) => {
  const spec = {
    path: '/:id',
    params: Type.Object({ id: Type.Integer() }),
    query: Type.Object({ page: Type.Integer({ minimum: 1 }) }),
    body: Type.Object({ 'a/b': Type.String(), lines: Type.Array(Type.Object({ n: Type.Integer() })) }),
  }
  const app = await startApp(t, { routes: [post(spec, () => ({}))] })
  const { body } = await app.ask('/x?page=0', { json: { lines: [{ n: 1 }, { n: 'secret' }] } })
  t.strictSame(body.errors.map((error) => `${error.in} ${error.pointer}`).sort(), [
    'body /a~1b',
    'body /lines/1/n',
    'path /id',
    'query /page',
  ])
  t.match(body.detail, /^Path parameter id must be/)
  t.notMatch(JSON.stringify(body), 'secret')
  const many = await app.ask('/1?page=1', { json: { 'a/b': '', lines: Array(5000).fill({}) } })
  t.strictSame([many.status, many.body.errors.length], [400, 20])
})
