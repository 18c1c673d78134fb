import http from 'node:http'
import t from 'tap'
import { composite, Id, Type, upstream, zip } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { chainWith } from '../helpers/policy.js'
import { pipelined } from '../helpers/pipelined.js'
import { answerShop, product, startShop, user } from '../helpers/shop.js'
import { onMockTime } from '../helpers/sources.js'

const USER = '/combined-data?fields=user'
const joined = (app, name, count) =>
  until(async () => (await app.metric(`braid_upstream_shared_total{upstream="${name}"}`)) === count)

t.test('identical reads in flight share a call, and the second survives the first leaving', async (t) => {
  const shop = await startShop(t, { held: ['users'] })
  const first = http.get(shop.url + USER).on('error', () => {})
  const call = await shop.users.next()
  const second = shop.ask(USER)
  await joined(shop, 'user', 1)
  first.destroy()
  await until(() => shop.logs.some(({ status }) => status === 499))
  answerShop(call)
  t.strictSame([(await second).body, shop.users.calls.length], [{ user: user(1) }, 1])
})

t.test(
  'the second survives the first timing out, newcomers start afresh, and the last to leave ends the call',
  onMockTime(async (t, clock) => {
    const { call, sent } = chainWith({ timeoutMs: 100 })
    const first = call({ path: '/same' })
    clock.tick(50)
    const second = call({ path: '/same' })
    clock.tick(50)
    const later = [call({ path: '/same' }), call({ path: '/same' })]
    sent[0].answer('late')
    t.strictSame([first.result.kind, second.result.value, sent.length], ['timeout', 'late', 2])
    later[0].cancel()
    t.equal(sent[1].state, 'pending')
    later[1].cancel()
    t.equal(sent[1].state, 'cancelled')
  }),
)

t.test('callers with different headers are never shared, batched or cached together', async (t) => {
  const callers = [
    {},
    { authorization: 'a' },
    { authorization: 'b' },
    { authorization: 'a', 'accept-language': 'sv' },
  ]
  const nameFor = (headers) => `${headers.authorization} ${headers['accept-language']}`
  for (const env of [{}, { USER_SERVICE_BATCH: 'on' }, { USER_SERVICE_CACHE_TTL_MS: '60000' }]) {
    const shop = await startShop(t, { env })
    shop.users.answer = (call) => {
      const one = { ...user(1), name: nameFor(call.headers) }
      call.json(env.USER_SERVICE_BATCH ? [one] : one)
    }
    for (let round = 0; round < 2; round++) {
      const bodies = await pipelined(
        shop.url,
        callers.map((headers) => [USER, headers]),
      )
      t.strictSame(
        bodies.map((body) => body.user.name),
        callers.map(nameFor),
      )
    }
    t.equal(shop.users.calls.length, env.USER_SERVICE_CACHE_TTL_MS ? 4 : 8)
  }
})

t.test('lookups of requests that arrive in one turn go as one batch', async (t) => {
  const shop = await startShop(t, { env: { USER_SERVICE_BATCH: 'on' } })
  const ask = (ids) =>
    pipelined(
      shop.url,
      ids.map((id) => [`${USER}&userId=${id}`]),
    )
  t.strictSame(
    await ask([3, 1, 3, 2]),
    [3, 1, 3, 2].map((id) => ({ user: user(id) })),
  )
  t.strictSame(shop.users.urls(), ['/users?id=3&id=1&id=2'])

  shop.users.answer = (call) => (call.url.includes('odd') ? call.send(400) : answerShop(call))
  t.match(
    await ask([1, 'odd', 2]),
    [{ user: user(1) }, { status: 400 }, { user: user(2) }],
    "one caller's id fails no other",
  )
})

t.test('a batch waits one turn of the event loop, and ends when its last caller leaves', async (t) => {
  const { call, sent } = chainWith({ batch: true })
  const batch = { operation: { name: 'many' }, split: (ids) => [{ ids: (ids = [...ids]), path: ids.join() }] }
  const [a, b, c] = ['a', 'b', 'c'].map((id) => call({ id, operation: { name: 'one', batch } }))
  b.cancel()
  await new Promise(setImmediate)
  t.strictSame(
    sent.map(({ call }) => call.path),
    ['a,c'],
  )
  a.cancel()
  t.equal(sent[0].state, 'pending')
  c.cancel()
  t.equal(sent[0].state, 'cancelled')
})

t.test('a route that changes its value changes it for no other request', async (t) => {
  const Tagged = Type.Object({ id: Id, tags: Type.Array(Type.String()), extra: Type.Unknown() })
  for (const options of [{}, { cacheTtlMs: 60_000 }, { batch: true, share: false }]) {
    const item = { id: 1, tags: [], extra: { count: 0 } }
    const mock = await mockUpstream(t, (call) => call.json(options.batch ? [item] : item))
    const api = upstream(
      'api',
      { byId: { path: '/{id}', response: Tagged, batch: '/?id={id}' } },
      { url: mock.url, ...options },
    )
    const spoil = (value) => (value.tags.push('mine'), value.extra.count++, value)
    const app = await startApp(t, {
      routes: [
        composite({ path: '/', response: Type.Object({ item: Tagged }) }, () => ({
          item: api.byId(1).map(spoil),
        })),
      ],
    })
    const bodies = [...(await pipelined(app.url, [['/'], ['/'], ['/']])), (await app.ask('/')).body]
    t.strictSame(bodies, Array(4).fill({ item: { id: 1, tags: ['mine'], extra: { count: 1 } } }))
    t.equal(mock.calls.length, options.cacheTtlMs ? 1 : 2)
  }
})

t.test('a read that follows a write joins no call from before it', async (t) => {
  const shop = await startShop(t, { held: ['products'] })
  const before = shop.ask('/products/1?fields=name')
  const oldCall = await shop.products.next()
  shop.products.answer = answerShop
  await shop.ask('/products/2/views', { json: { userId: 1 } })
  t.strictSame((await shop.ask('/products/1?fields=name')).body, { name: 'Product 1' })
  oldCall.json({ ...product(1), name: 'Old' })
  t.strictSame((await before).body, { name: 'Old' })
})

t.test('within a request too, a lookup after a write is made again', async (t) => {
  let count = 0
  const mock = await mockUpstream(t, (call) => call.json(call.method === 'POST' ? ++count : count))
  const api = upstream(
    'api',
    { get: { path: '/', response: Type.Number() }, add: { method: 'POST', path: '/' } },
    { url: mock.url },
  )
  const counts = api.get().flatMap((first) => zip([first, api.add().flatMap(() => api.get())]))
  const app = await startApp(t, {
    routes: [composite({ path: '/', response: Type.Object({ counts: Type.Unknown() }) }, () => ({ counts }))],
  })
  t.strictSame((await app.ask('/')).body, { counts: [0, 1] })
})
