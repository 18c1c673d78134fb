import t from 'tap'
import { Failure, steps } from 'braid-bff'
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
