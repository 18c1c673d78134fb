import t from 'tap'
import { each, Failure, run, source, zip } from 'braid-bff'
import { flush, manual, onMockTime, start } from '../helpers/sources.js'

const range = (length) => [...Array(length).keys()]
const started = (hands) => hands.filter((hand) => hand.runs > 0).length

t.test('each keeps its bound and its order', async (t) => {
  const hands = range(4).map(() => manual())
  const running = start(each(hands, (hand) => hand.source, { concurrency: 2 }))
  t.equal(started(hands), 2)
  await hands[1].resolve('b')
  t.equal(started(hands), 3)
  for (const index of [2, 3, 0]) await hands[index].resolve('abcd'[index])
  t.strictSame(running.outcome.value, ['a', 'b', 'c', 'd'])
})

t.test('nested lists share one bound, even a bound of one', async (t) => {
  for (const listConcurrency of [1, 5]) {
    let inFlight = 0
    let peak = 0
    const call = (value) =>
      source(async () => {
        peak = Math.max(peak, ++inFlight)
        await flush()
        inFlight--
        return value
      })
    const nested = each(range(10), (a) => call(a).flatMap(() => each(range(10), (b) => call(a * 10 + b))))
    const running = start(nested, { limits: { listConcurrency } })
    while (!running.outcome) await flush()
    t.strictSame(running.outcome.value.flat(), range(100))
    t.equal(peak, listConcurrency)
  }
})

t.test('a failure cancels the items in progress and starts no more', async (t) => {
  const hands = range(5).map(() => manual())
  const running = start(each(hands, (hand) => hand.source, { concurrency: 2 }))
  await hands[0].reject(new Failure('invalid'))
  t.strictSame([running.outcome.error.kind, hands[1].signal.aborted, started(hands)], ['invalid', true, 2])
})

t.test(
  "an item's timeout starts with the item",
  onMockTime(async (t, clock) => {
    const hands = range(2).map(() => manual())
    const running = start(
      each(hands, (hand) => hand.source.timeout(10).orElse('default'), { concurrency: 1 }),
    )
    clock.tick(19)
    await hands[1].resolve('real')
    t.strictSame(running.outcome.value, ['default', 'real'])
  }),
)

t.test('the call limit is a refusal that no default hides', async (t) => {
  const calls = (count) => each(range(count), (n) => source(() => n).orElse(-1))
  t.strictSame(await run(calls(3), { env: { MAX_UPSTREAM_CALLS: '3' } }), [0, 1, 2])
  await t.rejects(
    run(calls(4), { env: { MAX_UPSTREAM_CALLS: '3' } }),
    /more than 3 upstream calls.*MAX_UPSTREAM_CALLS/,
  )
})

t.test('empty and very long lists work', async (t) => {
  t.strictSame(await run(each([], (n) => n)), [])
  const doubled = await run(each(range(50_000), (n) => zip({ n }).map(() => 2 * n)))
  t.strictSame([doubled.length, doubled.at(-1)], [50_000, 99_998])
})
