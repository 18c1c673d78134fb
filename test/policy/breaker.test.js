import t from 'tap'
import { composite, Type, upstream } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { STRICT } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { chainWith } from '../helpers/policy.js'
import { startShop } from '../helpers/shop.js'
import { onMockTime } from '../helpers/sources.js'

function breakerChain(options) {
  const chain = chainWith({ retries: 0, ...options })
  chain.play = (count, kind) => {
    for (let made = 0; made < count; made++) {
      chain.call()
      if (kind) chain.last().fail(kind)
      else chain.last().answer()
    }
    return chain.counts.breakerState
  }
  return chain
}

t.test('it opens on a ratio of outages over a minimum volume', async (t) => {
  const { play } = breakerChain()
  t.equal(play(19, 'unavailable'), 'closed')
  t.equal(play(1, 'invalid'), 'open')

  const busy = breakerChain()
  busy.play(5000)
  t.equal(busy.play(49, 'unavailable'), 'closed')
  t.equal(busy.play(1, 'unavailable'), 'open', 'a long healthy past does not delay it')
})

t.test('answers that are no outage, callers that leave and a full queue do not open it', async (t) => {
  const { play, call, counts } = breakerChain({ concurrency: 1, queue: 0 })
  for (const kind of ['not-found', 'denied', 'rejected']) t.equal(play(200, kind), 'closed')
  for (let count = 0; count < 200; count++) call().cancel()
  const holder = call()
  for (let count = 0; count < 200; count++) call()
  t.strictSame([counts.breakerState, counts.refused.overloaded], ['closed', 200])
  holder.cancel()
})

t.test(
  'timeouts open it; it refuses at once, and recovers by trial calls',
  onMockTime(async (t, clock) => {
    const { call, sent, last, counts } = breakerChain()
    for (let count = 0; count < 20; count++) call()
    clock.tick(2000 + 4999)
    t.strictSame([call().result.kind, sent.length], ['circuit-open', 20])

    clock.tick(1)
    const trials = [call(), call(), call(), call()]
    t.strictSame(
      trials.map(({ result }) => result?.kind),
      [undefined, undefined, undefined, 'circuit-open'],
    )
    sent[20].fail('unavailable')
    sent[21].answer()
    t.equal(counts.breakerState, 'open', 'a trial speaks only while it is half open')

    clock.tick(5000)
    call()
    last().answer()
    t.equal(counts.breakerState, 'closed')
  }),
)

t.test(
  'it does not stick half open',
  onMockTime(async (t, clock) => {
    const { call, play, counts } = breakerChain()
    play(20, 'unavailable')
    clock.tick(5000)
    // A route that needs twenty calls at once, and cancels them all if one is refused.
    let calls
    for (let attempt = 0; attempt < 5; attempt++) {
      calls = Array.from({ length: 20 }, () => call())
      for (const made of calls) made.cancel()
    }
    t.ok(calls.every(({ result }) => result === undefined))
    t.equal(counts.breakerState, 'half-open')
    t.equal(play(1, 'not-found'), 'closed')
  }),
)

t.test('the caller sees circuit-open for that upstream alone', async (t) => {
  const shop = await startShop(t, {
    env: { USER_SERVICE_BREAKER_OPEN_MS: '600000', USER_SERVICE_RETRIES: '0' },
  })
  shop.users.answer = (call) => call.send(500)
  for (let count = 0; count < 20; count++) await shop.ask('/combined-data')
  t.equal((await shop.ask('/combined-data')).degraded, 'user=circuit-open')
  t.match(await shop.ask('/combined-data', STRICT), {
    status: 503,
    headers: { 'retry-after': /^(5\d\d|600)$/ },
  })
  t.strictSame([shop.users.calls.length, await shop.metric('braid_breaker_state{upstream="user"}')], [20, 2])
})

t.test(
  "a route's own timeout counts against the upstream that used it up, not the one that came last",
  async (t) => {
    const mock = await mockUpstream(t)
    const declare = (name) =>
      upstream(name, { get: { path: `/${name}` } }, { url: mock.url, breakerMinCalls: 1 })
    const [slow, last] = [declare('slow'), declare('last')]
    const call = slow.get().timeout(900).orElse(last.get()).timeout(1200)
    const app = await startApp(t, {
      routes: [composite({ path: '/chain', response: Type.Object({}) }, () => ({ call }))],
    })
    t.match(await app.ask('/chain'), { status: 504, body: { failures: [{ upstream: 'last' }] } })
    t.equal(await app.metric('braid_breaker_state{upstream="slow"}'), 2)
    t.equal(await app.metric('braid_breaker_state{upstream="last"}'), 0)
  },
)

t.test(
  "time in Braid's own queue counts against an upstream only if that answers nothing",
  onMockTime(async (t, clock) => {
    const options = { concurrency: 1, timeoutMs: 100, breakerMinCalls: 4, breakerFailurePercent: 10 }
    const healthy = breakerChain(options)
    const calls = Array.from({ length: 30 }, () => healthy.call())
    for (let answered = 0; answered < 3; answered++) {
      await clock.tickAsync(30)
      healthy.last().answer()
    }
    await clock.tickAsync(10)
    t.strictSame([calls.at(-1).result.kind, healthy.counts.breakerState], ['timeout', 'closed'])

    const frozen = breakerChain(options)
    for (let count = 0; count < 30; count++) await (frozen.call(), clock.tickAsync(5))
    t.equal(frozen.counts.breakerState, 'open')
  }),
)

t.test(
  'a record that misfits or passes a limit fails alone; a body that is not JSON is an outage',
  async (t) => {
    const bodies = {
      misfit: '{"id":"x"}',
      deep: '[[[[]]]]',
      large: `"${'x'.repeat(99)}"`,
      page: '<p>',
      good: '{"id":1}',
    }
    const mock = await mockUpstream(t, (call) => call.send(200, bodies[call.url.slice(1)]))
    const response = Type.Object({ id: Type.Number() })
    const options = {
      url: mock.url,
      breakerMinCalls: 4,
      breakerFailurePercent: 10,
      maxDepth: 3,
      maxBodyBytes: 50,
    }
    const api = upstream('records', { get: { path: '/{id}', response } }, options)
    const spec = { path: '/:id', params: Type.Object({ id: Type.String() }), response }
    const app = await startApp(t, {
      routes: [composite(spec, ({ params }) => api.get(params.id).pick('id'))],
    })
    for (const [id, afterwards] of Object.entries({ misfit: 200, deep: 200, large: 200, page: 503 })) {
      for (let count = 0; count < 10; count++) await app.ask(`/${id}`)
      t.equal((await app.ask('/good')).status, afterwards, id)
    }
  },
)
