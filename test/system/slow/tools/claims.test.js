import t from 'tap'
import { composite, Type, upstream } from 'braid-bff'
import { testApp } from 'braid-bff/testing'
import { startDev } from '../../../helpers/dev.js'
import { bearer, mockIssuer } from '../../../helpers/issuer.js'
import { runCli, scratch } from '../../../helpers/processes.js'

const FILES = {
  'routes/orders.js': `import { composite, Problem, Type, upstream } from 'braid-bff'
const orders = upstream('order', { count: { path: '/{tenant}/{user}', response: Type.Integer() } })
const response = Type.Object({ sub: Type.String(), count: Type.Optional(Type.Integer()) })
export default [
  composite({ path: '/me', auth: { scopes: ['a', 'b'] }, response }, ({ claims }) => ({ sub: claims.sub })),
  composite({ path: '/orders', auth: true, response }, ({ claims: { sub, tenant, roles, realm_access } }) => {
    if (!(realm_access?.roles ?? roles).includes('buyer')) throw new Problem(403, 'No buyer.')
    return { sub, count: orders.count(tenant, sub) }
  }),
]`,
}
const as = (claims) => ({ headers: { 'x-mock-claims': Buffer.from(claims).toString('latin1') } })

t.test('the test kit', async (t) => {
  const issuer = await mockIssuer(t)
  const users = upstream('user', { me: { path: '/me', response: Type.String(), cacheTtlMs: 60_000 } })
  const response = Type.Object({ who: Type.String(), name: Type.String() })
  const route = composite({ path: '/me', response }, ({ claims }) => ({
    who: `${claims.sub} ${claims.id}`,
    name: users.me(),
  }))
  const app = await testApp({
    routes: [route],
    claims: { sub: 'ada' },
    env: { ...issuer.env, AUTH_REQUIRED: 'true' },
  })
  app.stub(users.me, 'A name')
  const who = async (init) => (await app.request('/me', init)).body.who
  t.equal(await who(), 'ada undefined')
  t.equal(await who({ claims: { sub: '李 😀', id: 2n ** 63n } }), `李 😀 ${2n ** 63n}`)
  await who()
  t.equal(app.calls().length, 2, 'the cache keeps callers apart, and knows one who returns')
  await who(bearer('own'))
  t.equal(app.calls()[2].headers.authorization, 'Bearer own')
  t.equal((await app.request('/me', { claims: null, ...bearer(await issuer.sign()) })).status, 401)
  await t.rejects(app.request('/me', { claims: 'ada' }), /claims reads like/)
  t.equal(issuer.calls.length, 0)
})

t.test('check makes claims up, or takes them', async (t) => {
  const cwd = scratch(t, FILES)
  const check = (...args) => runCli(t, ['check', ...args], {}, cwd)
  const { stdout } = await check()
  t.match(
    stdout,
    /GET \/me\n {2}200[^]*GET \/orders\n {2}200 with 1 call[^]*request.claims.tenant is made up/,
  )
  const { routes } = JSON.parse((await check('--json', '--claims', '{"tenant":"acme","roles":[]}')).stdout)
  t.match(routes, { 'GET /me': { healthy: { status: 200 } }, 'GET /orders': { healthy: { status: 403 } } })
  t.match(await check('--claims', 'ada'), { code: 1, stderr: '--claims takes a JSON object' })
})

t.test('dev --mock supplies claims, and lets a request choose them', async (t) => {
  const dev = await startDev(t, FILES, { args: ['--mock'] })
  t.strictSame((await dev.ask('/me')).body, { sub: '1' })
  t.strictSame((await dev.ask('/me', as('{"sub":"Zoë"}'))).body, { sub: 'Zoë' })
  for (const [claims, status] of [
    ['{"scope":"a"}', 403],
    ['{"scp":[]}', 403],
    ['none', 401],
    ['{', 400],
  ]) {
    t.equal((await dev.ask('/me', as(claims))).status, status, claims)
  }
})

t.test('dev without --mock checks real tokens', async (t) => {
  const issuer = await mockIssuer(t)
  const dev = await startDev(t, FILES, { env: { ...issuer.env, ORDER_SERVICE_URL: issuer.url } })
  t.equal((await dev.ask('/me', as('{"sub":"1","scope":"a b"}'))).status, 401)
  t.strictSame((await dev.ask('/me', bearer(await issuer.sign({ scope: 'a b' })))).body, { sub: 'ada' })
})
