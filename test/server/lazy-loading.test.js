import t from 'tap'
import Format from 'typebox/format'
import { composite, Type } from 'braid-bff'
import { startApp } from '../helpers/app.js'

t.test("a format that a team registers with TypeBox's own package is checked", async (t) => {
  Format.Set('sku', (text) => text.startsWith('SKU-'))
  const params = Type.Object({ sku: Type.String({ format: 'sku' }) })
  const route = composite({ path: '/:sku', params, response: params }, ({ params }) => ({ ...params }))
  const app = await startApp(t, { routes: [route] })
  t.equal((await app.ask('/SKU-1')).status, 200)
  t.equal((await app.ask('/1')).status, 400)
})

t.test('the docs page and its files are served, and what is refused there is a problem', async (t) => {
  const app = await startApp(t)
  const [page, { body }] = await Promise.all([app.ask('/docs/'), app.ask('/docs/json')])
  t.match(page, { status: 200, text: /swagger-ui-bundle/, headers: { 'content-type': /^text\/html/ } })
  t.strictSame(body, { ...(await app.ask('/openapi.json')).body, servers: [{ url: '..' }] })
  const { headers } = await app.ask('/docs/static/index.css')
  t.equal(
    (await app.ask('/docs/static/index.css', { headers: { 'if-none-match': headers.etag } })).status,
    304,
  )
  for (const [file, status] of Object.entries({ missing: 404, '%00': 403 })) {
    t.match(await app.ask(`/docs/static/${file}`), { status, headers: { 'content-type': /problem/ } })
  }
})

t.test("a route's hook can use Fastify's validator and serializer", async (t) => {
  const schema = { type: 'object', required: ['a'], properties: { a: { type: 'integer' } } }
  const preHandler = async (request, reply) => {
    reply.header('x-valid', [{ a: 1 }, {}].map((value) => request.validateInput(value, schema)).join())
    reply.header('x-json', reply.serializeInput({ a: 1, b: 2 }, schema))
  }
  const route = composite({ path: '/', response: Type.Object({}), hooks: { preHandler } }, () => ({}))
  const app = await startApp(t, { routes: [route] })
  t.has((await app.ask('/')).headers, { 'x-valid': 'true,false', 'x-json': '{"a":1}' })
})

t.test("a plugin's route may name a header in capitals, as Fastify allows", async (t) => {
  const schema = { headers: { type: 'object', required: ['X-Tenant'] } }
  const app = await startApp(t, {
    routes: [],
    plugins: [async (app) => void app.get('/', { schema }, () => 'ok')],
  })
  t.equal((await app.ask('/', { headers: { 'x-tenant': 'a' } })).status, 200)
  t.equal((await app.ask('/')).status, 400)
})
