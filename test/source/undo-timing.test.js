import t from 'tap'
import { Failure, source, steps } from 'braid-bff'
import { WriteRecord } from '#dist/src/source/runtime/write-record.js'
import { flush, manual, onMockTime, start } from '../helpers/sources.js'

const write = (name) => manual({ name, write: true })

t.test(
  'an undo in flight does not hold a problem back past the deadline',
  onMockTime(async (t, clock) => {
    const [debit, refund, writes] = [write('debit'), write('refund'), new WriteRecord()]
    const transfer = steps(async (step) => {
      await step(debit.source, { undo: () => refund.source })
      throw new Failure('rejected')
    })
    const running = start(transfer, { writes, limits: { deadlineMs: 100 } })
    clock.tick(90)
    await debit.resolve()
    t.equal(refund.runs, 1)
    await clock.tickAsync(10)
    await flush()
    t.equal(running.outcome.error.kind, 'timeout')
    let isSent = false
    writes.afterGrace(() => (isSent = true))
    t.ok(isSent)
  }),
)

/** Its lock is not declared a write, so a problem lists nothing for it. */
function lockAndPay(between) {
  const [unlock, pay, writes] = [write('unlock'), write('pay'), new WriteRecord()]
  const lock = (step) =>
    step(
      source(() => 1),
      { undo: () => unlock.source },
    )
  const work = steps(async (step) => {
    await between(step, lock)
    await step(pay.source)
  })
  start(work, { writes })
  return { unlock, pay, writes }
}

t.test('a problem that lists no write bars the next, and lets the undo that is owed run', async (t) => {
  const read = manual()
  const { unlock, pay, writes } = lockAndPay(async (step, lock) => (await lock(step), step(read.source)))
  await flush()
  t.strictSame(writes.finalEntries(), [])
  await read.resolve()
  await flush()
  t.strictSame([pay.runs, unlock.runs], [0, 1])
})

t.test('no write follows a problem that was sent during an undo and listed none', async (t) => {
  const refused = (lock) => steps(async (step) => (await lock(step), Promise.reject(new Failure('rejected'))))
  const { unlock, pay, writes } = lockAndPay((step, lock) => step(refused(lock).orElse(null)))
  await flush()
  t.equal(unlock.runs, 1)
  t.strictSame(writes.finalEntries(), [])
  await unlock.resolve()
  await flush()
  t.equal(pay.runs, 0)
})

t.test(
  'a spared write that outlived its step spares the steps beside it',
  onMockTime(async (t, clock) => {
    const [credit, slow, debit, refund] = ['credit', 'slow', 'debit', 'refund'].map(write)
    const undo = () => refund.source
    const work = steps(async (step) => {
      await Promise.all([step(credit.source), step(slow.source.timeout(50).orElse(null), { undo })])
      await step(debit.source, { undo })
      throw new Failure('rejected')
    })
    const running = start(work)
    await credit.resolve()
    await clock.tickAsync(50)
    await debit.resolve()
    await slow.resolve()
    t.equal(refund.runs, 0)
    t.equal(running.outcome?.error.kind, 'rejected')
  }),
)
