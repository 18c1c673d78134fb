import t from 'tap'
import { STRICT, until } from '../helpers/http.js'
import { chainWith } from '../helpers/policy.js'
import { answerShop, forEachService, startShop } from '../helpers/shop.js'
import { flush } from '../helpers/sources.js'

t.test('calls queue in order, leave the queue when cancelled, and are refused past it', async (t) => {
  const { call, sent, counts } = chainWith({ concurrency: 1, queue: 2 })
  const [, leaving, , refused] = ['/a', '/b', '/c', '/d'].map((path) => call({ path }))
  t.equal(refused.result.kind, 'overloaded')
  leaving.cancel()
  call({ path: '/e' })
  for (let index = 0; index < 3; index++) {
    t.equal(sent.length, index + 1)
    sent[index].answer()
    await flush()
  }
  t.strictSame(
    [sent.map(({ call }) => call.path), counts.inFlight, counts.queued],
    [['/a', '/c', '/e'], 0, 0],
  )
})

t.test('a frozen upstream takes nothing from the others', async (t) => {
  const env = {
    ...forEachService('CONCURRENCY', '2'),
    USER_SERVICE_QUEUE: '1',
    USER_SERVICE_TIMEOUT_MS: '60000',
  }
  const shop = await startShop(t, { held: ['users'], env })
  const stuck = [1, 2, 3].map((id) => shop.ask(`/combined-data?userId=${id}`))
  await until(async () => (await shop.metric('braid_upstream_calls_queued{upstream="user"}')) === 1)
  t.equal((await shop.ask('/combined-data?userId=4')).degraded, 'user=overloaded')
  t.match(await shop.ask('/combined-data?userId=4', STRICT), { status: 503, headers: { 'retry-after': '1' } })
  t.strictSame([(await shop.ask('/products/1')).degraded, shop.users.connections], [undefined, 2])
  for (let count = 0; count < 3; count++) answerShop(await shop.users.next())
  t.strictSame(
    (await Promise.all(stuck)).map(({ degraded }) => degraded),
    [undefined, undefined, undefined],
  )
})
