import t from 'tap'
import { chainWith, WRITE } from '../helpers/policy.js'
import { onMockTime } from '../helpers/sources.js'

const TRANSIENT = ['unavailable', { transient: true }]

t.test(
  'a transient failure of a read is tried again, after a jittered and growing wait',
  onMockTime(async (t, clock) => {
    const waits = [[], []]
    for (let round = 0; round < 30; round++) {
      const { call, sent, last } = chainWith({ retries: 2 })
      const read = call()
      for (const seen of waits) {
        last().fail(...TRANSIENT)
        const before = clock.now
        seen.push(clock.next() - before)
      }
      last().fail(...TRANSIENT)
      t.strictSame([read.result.kind, sent.length, clock.countTimers()], ['unavailable', 3, 0])
    }
    t.ok(Math.max(...waits[0]) <= 50 && Math.max(...waits[1]) <= 100 && Math.max(...waits[1]) > 50)
    t.ok(new Set(waits[0]).size > 5)
  }),
)

t.test(
  'nothing else is tried again, nor a call whose caller left during the wait',
  onMockTime(async (t, clock) => {
    const { call, sent, last } = chainWith({})
    for (const kind of ['invalid', 'not-found', 'denied', 'rejected']) {
      call()
      last().fail(kind)
    }
    call({ operation: WRITE })
    last().fail(...TRANSIENT)
    const leaving = call()
    last().fail(...TRANSIENT)
    leaving.cancel()
    t.strictSame([clock.countTimers(), sent.length], [0, 6])
  }),
)

t.test(
  'Retry-After is honoured if it fits the deadline',
  onMockTime(async (t, clock) => {
    const { call, sent, last } = chainWith({})
    const patient = call()
    last().fail('unavailable', { transient: true, retryAfterMs: 1000 })
    clock.tick(999)
    t.equal(sent.length, 1)
    clock.tick(51)
    last().answer('second')
    t.equal(patient.result.value, 'second')

    const hurried = call({ deadline: performance.now() + 900 })
    last().fail('unavailable', { transient: true, retryAfterMs: 1000 })
    t.equal(hurried.result.kind, 'unavailable')
  }),
)

t.test(
  'retries and hedges together add at most a fifth, and the budget comes back',
  onMockTime(async (t, clock) => {
    const { call, sent, last, counts } = chainWith({ retries: 3, hedgeMs: 5, breaker: false })
    for (let count = 0; count < 1000; count++) {
      call()
      if (count % 2) clock.tick(5)
      for (const wire of sent.slice(-20)) wire.fail(...TRANSIENT)
    }
    clock.runAll()
    t.ok(sent.length > 1150 && sent.length <= 1200, `${sent.length} calls`)
    t.ok(counts.retries > 0 && counts.hedges > 0)

    clock.tick(10_000)
    const later = call()
    last().fail(...TRANSIENT)
    t.equal(later.result, undefined)
  }),
)

t.test(
  'a hedge goes out after its delay; the first real answer wins and the loser is cancelled',
  onMockTime(async (t, clock) => {
    const hedged = () => {
      const chain = chainWith({ hedgeMs: 50, retries: 0 })
      const read = chain.call()
      clock.tick(49)
      t.equal(chain.sent.length, 1)
      clock.tick(1)
      return [read, ...chain.sent]
    }
    for (const winner of [0, 1]) {
      const [read, ...wires] = hedged()
      wires[winner].answer('won')
      t.strictSame([read.result.value, wires[1 - winner].state], ['won', 'cancelled'])
    }
    const [survivor, broken, whole] = hedged()
    broken.fail('unavailable')
    whole.answer('still')
    t.equal(survivor.result.value, 'still')

    const [left, ...wires] = hedged()
    left.cancel()
    t.strictSame([...wires.map(({ state }) => state), clock.countTimers()], ['cancelled', 'cancelled', 0])

    const { call, sent } = chainWith({ hedgeMs: 50 })
    call({ operation: WRITE })
    clock.tick(1000)
    t.equal(sent.length, 1, 'a write is not hedged')
  }),
)

t.test(
  'the timeout covers queueing and retries, to the millisecond',
  onMockTime(async (t, clock) => {
    const { call, sent, last } = chainWith({ timeoutMs: 300, concurrency: 1 })
    const retried = call()
    clock.tick(200)
    last().fail(...TRANSIENT)
    clock.tick(50)
    const queued = call()
    clock.tick(49)
    t.equal(retried.result, undefined)
    clock.tick(1)
    t.strictSame([retried.result.kind, sent[1].state], ['timeout', 'cancelled'])
    clock.tick(250)
    t.equal(queued.result.kind, 'timeout')
  }),
)
