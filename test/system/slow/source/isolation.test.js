import t from 'tap'
import { zip, zipAll } from 'braid-bff'
import { manual, onMockTime, start } from '../../../helpers/sources.js'

t.test(
  'a graph may be 20,000 deep when it starts, ends, is cancelled or runs out of time',
  onMockTime(async (t, clock) => {
    const DEPTH = 20_000
    const wrapped = (wrap) => (leaf) => Array.from({ length: DEPTH }).reduce(wrap, leaf)
    const recursive = (leaf, left = DEPTH) =>
      left === 0 ? leaf : zip([]).flatMap(() => recursive(leaf, left - 1))
    for (const deep of [
      recursive,
      wrapped((inner) => inner.map((n) => n)),
      wrapped((inner) => zipAll([inner]).map(([n]) => n)),
    ]) {
      const [answered, left, late, written] = [manual(), manual(), manual(), manual({ write: true })]
      const ended = start(deep(answered.source))
      await answered.resolve(1)
      start(deep(left.source)).cancel()
      const expired = start(deep(late.source).timeout(20).orElse('late'), { limits: { deadlineMs: 10 } })
      clock.tick(10)
      start(deep(written.source).flatMap(() => answered.source)).cancel()
      await written.resolve()
      t.strictSame(
        [ended.outcome.value, left.signal.aborted, expired.outcome.value, answered.runs],
        [1, true, 'late', 2],
      )
      await answered.resolve()
    }
  }),
)
