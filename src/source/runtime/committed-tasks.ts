import type { ScopeOptions } from './options.js'
import { plan, type Plan } from './plan.js'
import { Task } from './task.js'

// A stream runs each step in a scope of its own and keeps no results. But a source that has written must not run again
// for the next item, so its task is kept with the request, for as long as the route holds on to the source.
const byRequest = new WeakMap<ScopeOptions, WeakMap<Plan<unknown>, Task<unknown>>>()

export function rememberCommitted(task: Task<unknown>): void {
  const { options } = task.scope
  if (!byRequest.has(options)) byRequest.set(options, new WeakMap())
  if (!task.selection) byRequest.get(options)!.set(task.plan, task)
}

/** If an earlier step of the request has committed `wanted`, the plan that takes its outcome from there. */
export function fromEarlierStep<T>(
  wanted: Plan<T>,
  options: ScopeOptions,
  mayWait: boolean,
): Plan<T> | undefined {
  const earlier = byRequest.get(options)?.get(wanted) as Task<T> | undefined
  if (!earlier || (earlier.ended ? !earlier.outcome : !mayWait)) return undefined
  const taking = plan<T>(wanted.effect, (task) => {
    if (earlier.outcome) return task.settle(earlier.outcome)
    task.commit()
    // Only a task of the same scope can wait for it.
    const relay = new Task(earlier.scope, taking)
    task.stop = () => relay.cancel()
    relay.waitFor(earlier, (outcome) => task.settle(outcome))
  })
  return taking
}
