import formbody from '@fastify/formbody'
import multipart from '@fastify/multipart'
import axios from 'axios'
import t from 'tap'
import { composite, Id, run, source, stream, Type, upstream } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { mockUpstream } from '../helpers/mock-upstream.js'

const Done = Type.Object({ done: Type.String() })
const params = Type.Object({ id: Id })
const route = (method, path, more) =>
  composite({ method, path, response: Done, ...more }, () => ({ done: `${method} ${path}` }))

t.test('a request with no body is served, whatever type it is labelled with', async (t) => {
  const app = await startApp(t, { routes: [route('POST', '/ping'), route('POST', '/note', { body: Done })] })
  t.strictSame((await axios.post(`${app.url}/ping`, undefined, { proxy: false })).data, {
    done: 'POST /ping',
  })
  for (const type of ['application/x-www-form-urlencoded', 'text/plain', 'multipart/form-data; boundary=x']) {
    const ask = (path, body, more) =>
      app.ask(path, { method: 'POST', body, headers: { 'content-type': type, ...more } })
    t.equal((await ask('/ping', '')).status, 200, type)
    t.equal((await ask('/ping', '', { 'transfer-encoding': 'chunked' })).status, 200)
    t.match(await ask('/note', ''), { status: 400, body: { detail: 'This route needs a JSON body.' } })
    t.equal((await ask('/note', 'done=x')).status, 415)
  }
})

t.test('a wrong method on a known path is a 405 that says what is allowed', async (t) => {
  const routes = [
    route('GET', '/a/:id', { params }),
    route('DELETE', '/a/:id', { params }),
    stream({ path: '/s', item: Done }, () => []),
  ]
  for (const env of [{}, { CORS_ORIGINS: '*' }]) {
    const app = await startApp(t, { routes, env })
    const ask = async (method, path, more) => {
      const { status, headers } = await app.ask(path, { method, ...more })
      return [status, headers.allow]
    }
    t.strictSame(await ask('POST', '/a/1?x=1', { json: {} }), [405, 'GET, HEAD, DELETE'])
    t.strictSame(await ask('PUT', '/a/1/', { body: '{' }), [405, 'GET, HEAD, DELETE'])
    t.strictSame(await ask('HEAD', '/s'), [405, 'GET'])
    for (const path of ['/a', '/a/', '/b/1']) t.strictSame(await ask('POST', path), [404, undefined], path)
  }
})

t.test('a slash at the end of a path is served, and opens nothing that is guarded by its path', async (t) => {
  const guard = async (app) =>
    app.addHook('onRequest', async ({ url }) => {
      if (url === '/admin') throw { status: 401 }
    })
  const paths = ['/users', '/both', '/both/', '/slashed/', '/admin']
  const routes = [
    ...paths.map((path) => route('GET', path)),
    route('GET', '/users/:id', { params }),
    route('GET', '/:id', { params }),
  ]
  const app = await startApp(t, { routes: routes.slice(0, -1), plugins: [guard] })
  const served = {
    '/users/?a=/': '/users',
    '/users/1/': '/users/:id',
    '/both': '/both',
    '/both/': '/both/',
    '/slashed': '/slashed/',
  }
  for (const [path, pattern] of Object.entries(served)) {
    t.equal((await app.ask(path)).body.done, `GET ${pattern}`, path)
  }
  t.equal((await app.ask('/admin/')).status, 401)
  for (const one of [app, await startApp(t, { routes })]) {
    for (const path of ['/metrics/', '/%6detrics/', '/readyz/']) {
      t.equal((await one.ask(path)).status, 404, path)
    }
  }
})

t.test('a precondition reaches a write that asks for it, and its refusal comes back', async (t) => {
  const mock = await mockUpstream(t, (call) => {
    const given = call.headers['if-match']
    if (call.method === 'GET') return call.json({ done: given ?? 'read' })
    call.send(given === '"2"' ? 204 : given ? 412 : 428)
  })
  const operations = { read: { path: '/', response: Done }, save: { method: 'PUT', path: '/' } }
  const notes = upstream('note', operations, { url: mock.url, public: true })
  const put = (path, extrasOf) =>
    composite({ method: 'PUT', path, response: Done }, ({ headers }) => ({
      ...notes.read().pick('done'),
      saved: notes.save(extrasOf(headers)),
    }))
  const routes = [
    put('/plain', () => ({})),
    put('/asks', (headers) => ({ headers: { 'if-match': headers['if-match'] } })),
  ]
  const statuses = async (app, path) => {
    const answers = await Promise.all(
      [{ 'if-match': '"2"' }, { 'if-match': '"1"' }, {}].map((headers) =>
        app.ask(path, { method: 'PUT', headers }),
      ),
    )
    return answers.map(({ status, body }) => body.done ?? `${status} ${body.writes[0].outcome}`)
  }
  const conditional = ['read', '412 failed', '428 failed']
  const app = await startApp(t, { routes })
  t.strictSame(await statuses(app, '/asks'), conditional)
  t.strictSame(await statuses(app, '/plain'), Array(3).fill('428 failed'))
  t.strictSame(
    await statuses(await startApp(t, { routes, env: { FORWARD_HEADERS: 'if-match' } }), '/plain'),
    conditional,
  )
})

t.test(
  "a hook's error has the status and headers that Fastify would give it, and a 5xx's message stays in the log",
  async (t) => {
    const throwers = {
      busy() {
        throw Object.assign(new Error('pool at 10.0.0.7 is full'), {
          statusCode: 503,
          headers: { 'retry-after': 7, 'content-length': 1 },
        })
      },
      bare() {
        throw { status: 401, headers: { 'www-authenticate': 'Bearer' } }
      },
      coded(reply) {
        reply.code(429)
        throw new Error('Slow down.')
      },
      odd() {
        throw Object.assign(new Error('secret'), { statusCode: 302 })
      },
      guard: () => run(source(() => Promise.reject(new Error('secret')), { rejectsAs: 'denied' })),
    }
    const hooks = { onRequest: async ({ params }, reply) => throwers[params.id](reply) }
    const app = await startApp(t, { routes: [route('GET', '/:id', { params, hooks })] })
    const busy = await app.ask('/busy')
    t.match(busy, { status: 503, headers: { 'retry-after': '7' }, body: { title: 'Service Unavailable' } })
    t.notMatch(busy.text, /pool/)
    t.match(await app.logOf(busy), { error: { message: /pool at 10.0.0.7/ } })
    t.match(await app.ask('/bare'), {
      status: 401,
      headers: { 'www-authenticate': 'Bearer' },
      body: { detail: 'Unauthorized.' },
    })
    t.match(await app.ask('/coded'), { status: 429, body: { detail: 'Slow down.' } })
    t.match(await app.ask('/odd'), { status: 500, body: { detail: /log has the cause/ } })
    t.match(await app.ask('/guard'), { status: 403, body: { detail: 'A source failed as denied.' } })
  },
)

t.test("a hook file's body parsers work, and a form is read as a query is", async (t) => {
  const Form = Type.Object({
    id: Id,
    agree: Type.Boolean(),
    tags: Type.Array(Type.String()),
    age: Type.Optional(Type.Integer()),
    address: Type.Object({ city: Type.String() }),
    photo: Type.Optional(Type.Unknown()),
  })
  const routes = [
    composite({ method: 'POST', path: '/', body: Form, response: Form }, ({ body }) => ({
      ...body,
      photo: body.photo?.toString(),
    })),
  ]
  const parsers = async (app) => {
    await app.register(formbody)
    await app.register(multipart, { attachFieldsToBody: 'keyValues' })
  }
  const app = await startApp(t, { routes, plugins: [parsers] })
  const fields = { id: '7', agree: 'true', tags: 'a, b', age: '', 'address[city]': 'Oslo' }
  const meant = { id: 7, agree: true, tags: ['a, b'], address: { city: 'Oslo' } }
  const post = async (body) => (await fetch(app.url, { method: 'POST', body })).json()
  t.strictSame(await post(new URLSearchParams(fields)), meant)
  const form = new FormData()
  for (const [name, value] of Object.entries({ ...fields, photo: new Blob(['pixels']) })) {
    form.append(name, value)
  }
  t.strictSame(await post(form), { ...meant, photo: 'pixels' })
  t.match(await post(new URLSearchParams({ ...fields, agree: 'x' })), {
    status: 400,
    detail: /agree must be boolean/,
  })
  t.match(
    (await app.ask('/', { body: JSON.stringify(meant).replace('7', '9007199254740993') })).text,
    '9007199254740993',
  )
  t.equal((await app.ask('/', { json: { ...meant, agree: 'true' } })).status, 400)
})

t.test("a broken multipart form is the caller's fault, and none at all is no fault", async (t) => {
  const routes = [route('POST', '/ping'), route('POST', '/note', { body: Done })]
  const app = await startApp(t, {
    routes,
    plugins: [async (app) => app.register(multipart, { attachFieldsToBody: true })],
  })
  const post = async (path, type, body) =>
    (await app.ask(path, { method: 'POST', body, headers: { 'content-type': type } })).status
  const part = '--x\r\ncontent-disposition: form-data; name="done"\r\n\r\na'
  t.strictSame([await post('/ping', 'multipart/form-data', ''), await post('/ping', 'junk', '')], [200, 200])
  t.equal(await post('/note', 'multipart/form-data', part), 400)
  t.equal(await post('/note', 'multipart/form-data; boundary=x', part), 400)
  t.equal(
    await post('/note', 'multipart/form-data; boundary=x', `${part}\r\n--x--\r\n`),
    400,
    'the field is an object there',
  )
})

t.test('an onSend hook that always fails gives a problem too', async (t) => {
  const app = await startApp(t, {
    routes: [route('GET', '/', { hooks: { onSend: () => Promise.reject(new Error('secret')) } })],
  })
  const answer = await app.ask('/')
  t.match(answer, {
    status: 500,
    headers: { 'content-type': /problem/ },
    body: { detail: /log has the cause/ },
  })
  t.match(await app.logOf(answer), { status: 500, error: { message: 'secret' } })
})

t.test('a member whose name holds a dot can be chosen', async (t) => {
  const response = Type.Object({ page: Type.Object({ '@odata.count': Type.Integer(), next: Type.String() }) })
  const app = await startApp(t, {
    routes: [composite({ path: '/', response }, () => ({ page: { '@odata.count': 2, next: 'x' } }))],
  })
  t.strictSame((await app.ask('/?fields=page.@odata.count')).body, { page: { '@odata.count': 2 } })
  t.equal((await app.ask('/?fields=page.@odata')).status, 400)
})
