import { type Degradation, NO_DEGRADATIONS } from '../../source/runtime/outcome.js'
import type { Task } from '../../source/runtime/task.js'
import { conclude } from './conclude.js'
import { Entrance } from './entrance.js'
import type { Field } from './gather.js'

/** Calls `use` with what the route's function returns, at once or when its guard and its steps have ended. */
export function whenBuilt(
  root: Task<void>,
  opened: unknown,
  { began, fields }: { began: number; fields: Field[] },
  use: (built: unknown, earlier: readonly Degradation[]) => void,
): void {
  if (!(opened instanceof Entrance)) return use(opened, NO_DEGRADATIONS)
  root.watch(opened.plan, (outcome) => {
    root.restOn(outcome.degradations)
    if (outcome.ok) return use(outcome.value.built, outcome.degradations)
    const name = opened.waitsFor
    fields.push({ name, token: name, outcome, ms: performance.now() - began, shown: undefined })
    root.settle(conclude(fields))
  })
}
