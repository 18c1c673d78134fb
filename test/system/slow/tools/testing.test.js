import { subscribe } from 'node:diagnostics_channel'
import formbody from '@fastify/formbody'
import t from 'tap'
import { composite, concat, each, Failure, Id, Problem, proxy, run, stream, Type, upstream } from 'braid-bff'
import { testApp } from 'braid-bff/testing'

const User = Type.Object({ id: Id, name: Type.String() })
const Page = Type.Object({ data: Type.Array(User), next: Type.Optional(Type.String()) })
const users = upstream(
  'user',
  {
    byId: { path: '/users/{id}', response: User, batch: '/users?id={id}' },
    cached: { path: '/cached/{id}', response: User, cacheTtlMs: 60_000 },
    find: {
      path: '/users',
      query: Type.Object({ tags: Type.Array(Type.String()) }),
      queryStyle: { tags: 'comma' },
      response: Type.Array(User),
    },
    create: { method: 'POST', path: '/users', body: Type.Object({ name: Type.String() }), response: User },
    audit: { method: 'POST', path: '/audit' },
    numbered: {
      path: '/numbered',
      query: Type.Object({ page: Type.Optional(Type.Integer()) }),
      response: Page,
      pages: { items: 'data', page: 'page' },
    },
    linked: { path: '/linked', response: Type.Array(User) },
    feed: { path: '/feed', responseType: 'text' },
    download: { path: '/files/{id}', raw: true },
    upload: { method: 'PUT', path: '/files/{id}', raw: true },
  },
  { url: 'http://users.invalid/v2', batch: true, headers: { 'x-api-key': 'k' } },
)
const params = Type.Object({ id: Id })
const profile = composite(
  { path: '/profile/:id', params, response: Type.Object({ user: User, friends: Type.Array(User) }) },
  ({ params }) => ({
    user: users.byId(params.id),
    friends: users.find({ query: { tags: ['a b', 'c'] } }).orElse([]),
  }),
)
const answering = (build, spec) => composite({ path: '/', response: Type.Unknown(), ...spec }, build)
const ada = { id: 1, name: 'Ada' }

const timers = () => process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length
const timersBefore = timers()
let sockets = 0
for (const channel of ['net.client.socket', 'net.server.socket']) subscribe(channel, () => sockets++)

t.test('a stub passes through URL building, stripping and checking', async (t) => {
  const app = await testApp({ routes: [profile] })
  app.stub(users.byId, (id) => ({ id, name: 'Ada', password: 'x' }))
  app.stub(users.find, [{ id: 2n ** 62n, name: 'Ben' }])
  const response = await app.request('/profile/a%2Fb', { headers: { Authorization: 'Bearer t' } })
  t.strictSame(response.body, { user: { id: 'a/b', name: 'Ada' }, friends: [{ id: 2n ** 62n, name: 'Ben' }] })
  t.strictSame([response.status, response.degraded, response.error], [200, {}, undefined])
  t.match(app.calls(), [
    { operation: 'user.byId', method: 'GET', url: '/v2/users/a%2Fb', args: ['a/b'], isCancelled: false },
    { url: '/v2/users?tags=a%20b,c', headers: { authorization: 'Bearer t', 'x-api-key': 'k' } },
  ])
  t.equal(app.calls(users.find).length, 1)

  app.stub(users.byId, { id: 1, name: 5 })
  t.match(await app.request('/profile/1'), {
    status: 502,
    error: { message: /does not fit the schema.*name/ },
  })
  t.match(await app.request('/profile/1?fields=nope'), { status: 400 })
  t.match(await app.request('/elsewhere'), { status: 404, degraded: {} })
})

t.test('each kind of failure gives what a real one does, with one call', async (t) => {
  const kinds = {
    timeout: [504, 'unknown'],
    unavailable: [502, 'unknown'],
    invalid: [502, 'made'],
    'circuit-open': [503, 'failed'],
    overloaded: [503, 'failed'],
    'not-found': [404, 'failed'],
    denied: [403, 'failed'],
    rejected: [400, 'failed'],
  }
  const write = answering(() => users.create({ body: { name: 'Ada' } }), { method: 'POST' })
  const app = await testApp({ routes: [profile, write] })
  app.stub(users.byId, ada)
  for (const [kind, [status, outcome]] of Object.entries(kinds)) {
    app.fail(users.find, kind)
    app.fail(users.create, kind)
    const read = await app.request('/profile/1')
    t.strictSame(read.degraded, kind === 'denied' ? {} : { friends: kind })
    t.match(await app.request('/', { method: 'POST' }), { status, body: { writes: [{ outcome }] } }, kind)
  }
  t.equal(app.calls(users.find).length, 8)
  t.throws(() => app.fail(users.find, 'outage'), /kind is one of timeout/)
})

t.test('a function may fail some calls, and a Response gives a status, a body and headers', async (t) => {
  const Form = Type.Object({ field: Type.String() })
  const app = await testApp({
    routes: [
      answering(() => each([1, 2], (id) => users.byId(id).optional())),
      answering(
        ({ body }) =>
          users.create({ body }).mapFailure((failure) => new Problem(422, 'No.', failure.body(Form))),
        { method: 'POST', body: Type.Unknown() },
      ),
      stream({ path: '/all', item: User }, () => users.linked.all()),
    ],
  })
  app.stub(users.byId, async (id) => (id === 1 ? ada : Promise.reject(new Failure('not-found'))))
  t.strictSame((await app.request('/')).body, [ada, null])

  app.stub(users.create, Response.json({ field: 'name' }, { status: 422 }))
  for (const name of ['A', 'B']) {
    t.match(await app.request('/', { body: { name, admin: true } }), { status: 422, body: { field: 'name' } })
  }
  t.strictSame(
    app.calls(users.create).map(({ body }) => body),
    [{ name: 'A' }, { name: 'B' }],
  )

  app.stub(users.linked, (extras) =>
    extras?.query?.after
      ? [{ id: 2, name: 'Ben' }]
      : Response.json([ada], { headers: { link: '</v2/linked?after=1>; rel=next' } }),
  )
  t.strictSame((await app.request('/all')).body, [ada, { id: 2, name: 'Ben' }])
})

t.test("a later page's arguments hold its parameter", async (t) => {
  const app = await testApp({ routes: [answering(() => users.numbered.all().toArray())] })
  app.stub(users.numbered, ({ query: { page } }) => ({ data: page < 3 ? [{ id: page, name: 'A' }] : [] }))
  t.strictSame(
    (await app.request('/')).body.map(({ id }) => id),
    [1, 2],
  )
})

t.test('no default hides a missing stub, or a stub that throws', async (t) => {
  const app = await testApp({ routes: [profile] })
  app.stub(users.byId, ada)
  await t.rejects(app.request('/profile/1'), /user\.find has no stub \(GET \/v2\/users\?tags=/)
  app.stub(users.find, () => {
    throw new RangeError('expected another query')
  })
  await t.rejects(app.request('/profile/1'), RangeError)
  app.stub(users.find, [])
  t.equal((await app.request('/profile/1')).status, 200)
})

t.test('with mock, the rest are answered from their schemas', async (t) => {
  const app = await testApp({ routes: [profile], mock: true })
  app.stub(users.byId, ada)
  const { body } = await app.request('/profile/1')
  t.strictSame([body.user, body.friends.map(({ id }) => id)], [ada, [1, 2, 3]])
})

t.test('the body of server-sent events is the list of their lines', async (t) => {
  const numbers = stream({ path: '/numbers', item: Type.Integer() }, () => concat([1, 2]))
  const app = await testApp({ routes: [profile, numbers], mock: true })
  const bodyOf = async (path, accept) => (await app.request(path, { headers: { accept } })).body
  t.strictSame(await bodyOf('/numbers', 'text/event-stream'), [1, 2])
  t.match(await bodyOf('/profile/1?fields=user', 'text/event-stream'), [{ field: 'user' }, { done: true }])
})

t.test('held calls are answered by hand, in any order', async (t) => {
  const app = await testApp({ routes: [profile] })
  const [heldUsers, heldFinds] = [app.hold(users.byId), app.hold(users.find)]
  const response = app.request('/profile/1', { headers: { accept: 'application/x-ndjson' } })
  const [user, find] = [await heldUsers.next(), await heldFinds.next()]
  t.strictSame(user.args, [1])
  find.fail('timeout')
  user.reply(ada)
  t.throws(() => user.reply(ada), /has been answered/)
  t.match(await response, {
    body: [{ field: 'friends', degraded: 'timeout' }, { field: 'user', value: ada }, { done: true }],
    degraded: { friends: 'timeout' },
  })

  const second = app.request('/profile/2')
  const [gone, sibling] = [await heldUsers.next(), await heldFinds.next()]
  gone.fail('not-found')
  t.equal((await second).status, 404)
  t.strictSame([gone.isCancelled, sibling.isCancelled], [false, true])
})

t.test('waiting for a call that never comes fails with the reason', async (t) => {
  const app = await testApp({ routes: [profile] })
  const waiting = app.hold(users.byId).next()
  void app.request('/profile/1?fields=nope')
  await t.rejects(waiting, /user\.byId was not called: .* was answered with 400/)
})

t.test('close fails a held write, so that it does not wait for ever', async (t) => {
  const app = await testApp({ routes: [answering(() => users.audit().map(() => 1), { method: 'POST' })] })
  const held = app.hold(users.audit)
  const response = app.request('/', { method: 'POST' })
  await held.next()
  await app.close()
  t.match(await response, { status: 502, body: { writes: [{ operation: 'audit' }] } })
})

t.test('hooks run, and what they call with run is stubbed, each app apart', async (t) => {
  const signIn = async (app) =>
    app.addHook('preHandler', async (request) => void (request.user = await run(users.byId('me'))))
  const routes = [signIn, [answering(({ user }) => user.name)]]
  const apps = await Promise.all(
    ['Ada', 'Ben'].map(async (name) => {
      const app = await testApp({ routes })
      app.stub(users.byId, { id: 1, name })
      return app
    }),
  )
  const responses = await Promise.all(apps.map((app) => app.request('/')))
  t.strictSame(
    responses.map(({ body }) => body),
    ['Ada', 'Ben'],
  )
})

t.test('text, files and uploads', async (t) => {
  const app = await testApp({
    routes: [
      answering(() => users.feed()),
      proxy({ path: '/files/:id', params }, ({ params }) => users.download(params.id)),
      proxy({ method: 'PUT', path: '/files/:id', params }, ({ params }) => users.upload(params.id)),
    ],
  })
  const bytes = Buffer.from([0, 255, 1])
  app.stub(users.feed, '<a>é</a>')
  app.stub(users.download, bytes)
  app.stub(users.upload, new Response(null, { status: 201 }))
  t.equal((await app.request('/')).body, '<a>é</a>')
  t.strictSame((await app.request('/files/1')).body, bytes)
  t.match(await app.request('/files/1', { method: 'HEAD' }), {
    status: 200,
    headers: { 'content-length': '3' },
  })
  t.equal((await app.request('/files/1', { method: 'PUT', body: bytes })).status, 201)
  t.strictSame(app.calls(users.upload)[0].body, bytes)
})

t.test('a form is sent as one', async (t) => {
  const route = answering(({ body }) => body.n, { method: 'POST', body: Type.Object({ n: Type.Number() }) })
  const app = await testApp({ routes: [formbody, route] })
  t.equal((await app.request('/', { body: new URLSearchParams({ n: '5' }) })).body, 5)
})

t.test('the cache works as declared, and env turns other policies on', async (t) => {
  const routes = [answering(() => users.cached(1))]
  const app = await testApp({
    routes,
    env: { USER_SERVICE_RETRIES: '1', REDIS_URL: 'redis://redis.invalid' },
  })
  const answers = [new Failure('unavailable'), ada]
  app.stub(users.cached, () => answers.shift())
  for (const round of [1, 2]) t.strictSame((await app.request('/')).body, ada, `request ${round}`)
  t.equal(app.calls().length, 2)
})

t.test('a bug of the route is told, and misuse is refused by name', async (t) => {
  const app = await testApp({ routes: [answering(({ query }) => query.a.b)] })
  t.match(await app.request('/'), { status: 500, error: { message: /reading 'b'/ } })
  t.throws(() => app.stub(users.byId(1), ada), /Expected an operation of an upstream.*Source/)
  await t.rejects(app.request('http://localhost/'), /takes a path/)
  await t.rejects(testApp([profile]), /takes \{ routes/)
  await t.rejects(testApp({ routes: [profile], mocks: true }), /mock/)
  await t.rejects(testApp({ routes: [profile], env: { REQUEST_TIMEOUT_MS: 'soon' } }), /REQUEST_TIMEOUT_MS/)
})

t.test('none of this opened a socket, or left a timer to keep the process alive', async (t) => {
  t.equal(sockets, 0)
  t.equal(timers(), timersBefore)
})
