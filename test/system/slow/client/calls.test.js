import { text } from 'node:stream/consumers'
import multipart from '@fastify/multipart'
import t from 'tap'
import { composite, Failure, Id, Problem, proxy, source, Type, zip } from 'braid-bff'
import { OTHER_KINDS, OUTAGES } from '#dist/client/problem.js'
import * as failure from '#dist/src/source/failure.js'
import { mockApi } from '../../../helpers/apis.js'
import { errorOf, servedWithClient } from '../../../helpers/client.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'

const { Object: O, String: S, Number: N, Array: List, Optional } = Type
const BIG = 9007199254740993n
// As a number, this one prints with the same digits, and is another integer.
const ROUND = 1234567890123456800n
const failing = (kind) => source(() => Promise.reject(new Failure(kind)))

const { mock, api: shop } = await mockApi(t, {
  thing: { path: '/things/{id}', response: O({ id: Id, name: S() }) },
  store: { method: 'PUT', path: '/files/{name}', raw: true },
  load: { path: '/files/{name}', raw: true },
})
const Ids = O({
  id: Id,
  all: List(Id),
  byName: Type.Record(S(), Id),
  amount: N(),
  note: S(),
  free: Type.Unknown(),
})
const route = (operationId, spec, build) =>
  composite({ operationId, path: `/${operationId}`, ...spec }, build)
const echoPath = (operationId, path, params) =>
  route(operationId, { path, params: O(params), response: O({ got: Type.Unknown() }) }, ({ params }) => ({
    got: { ...params },
  }))

const { api, app, sent, createClient, ProblemError } = await servedWithClient(
  t,
  [
    route(
      'screen',
      { query: O({ id: Id }), response: O({ thing: O({ id: Id, name: S() }), 'a (b), é': S() }) },
      ({ query }) => ({
        thing: shop.thing(query.id).orElse({ id: -1, name: 'None' }, 'not-found'),
        'a (b), é': failing('timeout').orElse('default'),
      }),
    ),
    route('oneRecord', { response: O({ a: N(), b: N() }) }, () =>
      zip({ a: source(async () => 1), b: failing('timeout').orElse(0) }),
    ),
    route('oneItem', { response: O({ item: N(), b: N() }) }, () =>
      zip({ item: source(async () => 1), b: failing('timeout').orElse(0) }),
    ),
    route('oneList', { response: List(N()) }, () => failing('not-found').orElse([], 'not-found')),
    route('ids', { method: 'POST', body: Ids, response: Ids }, ({ body }) => body),
    route('headersOf', { response: O({ got: Type.Unknown() }) }, ({ headers }) => ({ got: { ...headers } })),
    echoPath('inPath', '/in/:id/path', { id: Id }),
    echoPath('optional', '/optional/:page?', { page: Optional(N()) }),
    echoPath('rest', '/rest/a::b/*', { '*': S() }),
    route(
      'signUp',
      { method: 'POST', body: O({ email: S() }), errors: { 422: O({ taken: Id }) } },
      ({ body }) => {
        if (body.email === 'taken') throw new Problem(422, 'It is taken.', { taken: ROUND })
        return {}
      },
    ),
    route(
      'create',
      {
        method: 'POST',
        status: 201,
        response: O({ id: Id }),
        headers: ({ id }) => ({ location: `/things/${id}` }),
      },
      () => ({ id: 7 }),
    ),
    route(
      'move',
      {
        method: 'POST',
        status: 303,
        body: O({ to: S() }),
        headers: (_, { body }) => ({ location: body.to }),
      },
      () => ({}),
    ),
    route(
      'avatar',
      { method: 'POST', body: O({ image: Type.Unsafe({ format: 'binary' }) }), response: O({ size: N() }) },
      ({ body }) => ({ size: body.image.length }),
    ),
    proxy({ operationId: 'upload', method: 'PUT', path: '/files' }, () => shop.store('a')),
    proxy({ operationId: 'download', path: '/files' }, () => shop.load('a')),
  ],
  {
    plugins: [
      Object.assign(async (app) => app.register(multipart, { attachFieldsToBody: 'keyValues' }), {
        [Symbol.for('skip-override')]: true,
      }),
    ],
  },
)

t.test('a call gives the data, and names each default', async (t) => {
  mock.answer = (call) => call.json({ id: 1, name: 'Zoë' })
  const { data, degraded, headers } = await api.screen({ query: { id: 1 } })
  t.strictSame(data, { thing: { id: 1, name: 'Zoë' }, 'a (b), é': 'default' })
  t.strictSame(degraded, { 'a (b), é': 'timeout' })
  t.ok(headers.get('x-request-id'))

  t.hasStrict(await api.screen({ query: { id: 1 }, fields: ['thing.name'] }), {
    data: { thing: { name: 'Zoë' } },
  })
  t.equal(sent.at(-1).url, '/screen?id=1&fields=thing.name')
  t.strictSame((await api.screen({ query: { id: 1 }, fields: ['thing'] })).degraded, {})
})

t.test('the default of one source marks every field of a record, and a list as item', async (t) => {
  t.strictSame((await api.oneRecord()).degraded, { a: 'timeout', b: 'timeout' })
  t.strictSame((await api.oneItem()).degraded, { item: 'timeout', b: 'timeout' })
  const { data, degraded } = await api.oneList()
  t.strictSame([data, degraded], [[], { item: 'not-found' }])
})

t.test('it knows the kinds that the server has', async (t) => {
  t.strictSame(
    [OUTAGES, [...OUTAGES, ...OTHER_KINDS]],
    [failure.OUTAGES, [...failure.FAILURE_KINDS, 'stale']],
  )
})

t.test('64-bit ids keep their digits both ways, and large floats stay numbers', async (t) => {
  const body = {
    id: ROUND,
    all: [BIG, -BIG, 18446744073709551615n, 1, '9007199254740993'],
    byName: { a: ROUND },
    amount: 1.7e18,
    note: `":${BIG}, \\" ${BIG}`,
    free: { big: BIG, float: 1e20, fraction: 0.1234567890123456 },
  }
  t.strictSame((await api.ids({ body })).data, body)
  t.equal((await api.inPath({ params: { id: BIG } })).data.got.id, BIG)
  mock.answer = (call) => call.send(200, `{"id":${call.url.split('/').at(-1)},"name":""}`)
  t.equal((await api.screen({ query: { id: BIG } })).data.thing.id, BIG)
})

t.test('a path parameter stays one step of its own route', async (t) => {
  for (const id of ['a/b?c#d', '%2F', '../x', 'é 😀', '{id}', '$&']) {
    t.strictSame((await api.inPath({ params: { id } })).data.got, { id })
  }
  t.strictSame((await api.optional()).data.got, {})
  t.strictSame((await api.optional({ params: { page: 0 } })).data.got, { page: 0 })
  t.strictSame((await api.rest({ params: { '*': 'a b/c?' } })).data.got, { '*': 'a b/c?' })

  const count = sent.length
  for (const id of ['.', '..', '', undefined, null]) {
    t.match(await errorOf(api.inPath({ params: { id } })), {
      name: 'TypeError',
      message: 'inPath: the path parameter id cannot be',
    })
  }
  t.match(await errorOf(api.rest({ params: { '*': 'a/../../b' } })), { name: 'TypeError' })
  t.equal(sent.length, count)
})

t.test("headers are the client's, asked for anew, and then the call's", async (t) => {
  let count = 0
  const headers = async () => ({
    authorization: `Bearer ${++count}`,
    'x-a': 'client',
    'x-none': undefined,
    accept: 'text/html',
  })
  const own = createClient({ baseUrl: `${app.url}/`, headers })
  t.match((await own.headersOf()).data.got, {
    authorization: 'Bearer 1',
    'x-a': 'client',
    'x-none': undefined,
  })
  const { data } = await own.headersOf({ headers: new Headers({ 'X-A': 'call' }) })
  t.match(data.got, { authorization: 'Bearer 2', 'x-a': /^call$/, accept: 'application/json' })
})

t.test('a problem is thrown with its status and members', async (t) => {
  const error = await errorOf(api.signUp({ body: { email: 'taken' } }))
  t.ok(error instanceof ProblemError && error instanceof Error)
  t.hasStrict({ ...error }, { status: 422, operation: 'signUp', problem: { taken: ROUND } })
  t.equal(error.message, 'It is taken.')
  t.strictSame(
    [
      api.signUp.isProblem(error),
      api.signUp.isProblem(error, 422),
      api.signUp.isProblem(error, 400),
      api.ids.isProblem(error),
      api.signUp.isProblem({ ...error }),
    ],
    [true, true, false, false, false],
  )
  t.match(await errorOf(api.signUp({ body: {} })), {
    status: 400,
    problem: { errors: [{ pointer: '/email' }] },
  })
  const strict = await errorOf(api.oneRecord({ headers: { prefer: 'handling=strict' } }))
  t.match(strict, { status: 504, problem: { failures: [{ kind: 'timeout' }] } })
})

t.test('an answer with no body, a Location, a redirect and a form', async (t) => {
  t.hasStrict(await api.signUp({ body: { email: 'new' } }), { data: undefined, degraded: {} })
  t.equal((await api.create()).headers.get('location'), '/things/7')
  t.strictSame(await (await api.move({ body: { to: '/oneList' } })).json(), [])
  const body = new FormData()
  body.set('image', new Blob([new Uint8Array(5)]))
  t.strictSame((await api.avatar({ body, headers: { 'content-type': 'application/json' } })).data, {
    size: 5,
  })
})

t.test('a proxy route takes any body, and gives the response unread', async (t) => {
  mock.answer = (call) => call.send(200, `got ${call.body}`)
  t.equal(await (await api.upload({ body: new Blob(['a blob']) })).text(), 'got a blob')
  t.equal(await text((await api.upload({ body: new Blob(['a stream']).stream() })).body), 'got a stream')
  mock.answer = (call) => call.send(304)
  t.equal((await api.download({ headers: { 'if-none-match': '"a"' } })).status, 304)
  mock.answer = (call) => call.send(404)
  t.ok(api.download.isProblem(await errorOf(api.download()), 404))
})

t.test("what is not Braid's answer never passes for one", async (t) => {
  const other = await mockUpstream(t, (call) => call.send(200, '<html>', { 'content-type': 'text/html' }))
  const astray = createClient({ baseUrl: other.url })
  for (const call of [astray.oneList, astray.signUp, () => astray.oneList.live().next()]) {
    t.match((await errorOf(call())).message, /answered 200 with text\/html\. Is baseUrl right\?$/)
  }
  other.answer = (call) => call.send(502, '<h1>Bad Gateway</h1>', { 'retry-after': '3' })
  const error = await errorOf(astray.oneList())
  t.hasStrict(
    { ...error },
    { name: 'ProblemError', status: 502, problem: { title: 'Bad Gateway', requestId: '' } },
  )
  t.equal(error.headers.get('retry-after'), '3')
})

t.test('a signal cancels the call, as far as the upstream', async (t) => {
  mock.answer = undefined
  for (const call of [
    (signal) => api.screen({ query: { id: 2 }, signal }),
    (signal) => api.download({ signal }),
  ]) {
    const controller = new AbortController()
    const failure = errorOf(call(controller.signal))
    const held = await mock.next()
    controller.abort(new Error('left'))
    t.equal(await failure, controller.signal.reason)
    t.ok(await held.abandoned)
  }
})
