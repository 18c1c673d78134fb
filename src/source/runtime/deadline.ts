import { Scope } from './scope.js'
import type { Task } from './task.js'

/** Once the answer has gone, reads that a write's chain waits for are given up after this long with no progress. */
export const STALLED_MS = 60_000

/**
 * Works out what the root waits for a second time, in a scope that has the results so far and in which every other
 * call times out at once. So each source still takes its own default, while the real tasks never see that timeout:
 * a chain that began with a write goes on with what really happens.
 */
export function answerAtDeadline(root: Task<unknown>): void {
  const { scope } = root
  const { deadlineMs } = scope.limits
  const pending = root.pendingDependencies().reverse()
  const late = new Scope(scope.options, scope, scope.limits)
  let tasks: Task<unknown>[] = []
  scope.tasks.keepOriginals()
  late.runRoot((lateRoot) => {
    tasks = pending.map(({ child }) => late.taskOf(child.plan, child.selection, child.order, false))
    // Held, so that one that shares a source with another is not cancelled when that one lets go.
    for (const task of tasks) lateRoot.waitFor(task, ignore)
  }, ignore)

  scope.hasLooseSources ||= late.hasLooseSources
  scope.passedDeadlineMs = deadlineMs
  scope.scheduler.enter()
  pending.forEach((dependency, index) => {
    // Still pending there only if it waits for itself, or for the first call of its lookup.
    tasks[index]!.expire(deadlineMs)
    root.waitFor(tasks[index]!, (outcome) => dependency.listener(outcome))
  })
  scope.drain()
  scope.passedDeadlineMs = undefined
}

export function giveUpReads(scope: Scope): void {
  for (const task of scope.tasks.all()) if (task.isReading) task.expire(STALLED_MS)
}

function ignore(): void {}
