import { Failure } from '../failure.js'
import { failed } from './outcome.js'
import type { Task } from './task.js'
import type { WriteOutcome } from './write-log.js'

/**
 * Admits a write, commits its task and records it. Returns the function to call when it has ended, before the task
 * is settled; or nothing, having failed the task, if the write may not start.
 */
export function beginWrite(
  task: Task<unknown>,
  upstream: string | undefined,
  operation?: string,
): ((outcome: WriteOutcome) => void) | undefined {
  const { options, tasks } = task.scope
  if (options.writes?.isTooLate) {
    task.settle(failed(new Failure('unavailable', 'not made: Braid has stopped')))
  }
  if (task.ended || !task.admit(upstream) || refuseIfReadOnly(task)) return undefined
  task.commit()
  const record = options.writes?.begin(upstream ?? null, operation ?? null)
  return (outcome) => {
    record?.(outcome)
    tasks.forgetLookups()
  }
}

/** Fails the task and its request, and returns true, if the request may not write. */
export function refuseIfReadOnly(task: Task<unknown>): boolean {
  const { readOnly } = task.scope.options
  if (readOnly) task.settle(failed(readOnly.refuseWrite()))
  return readOnly !== undefined
}
