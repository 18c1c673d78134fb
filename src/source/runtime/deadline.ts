import { afterMicrotasks } from '../../util/turn.js'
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
  const pending = root.pendingDependencies().filter(({ listener }) => listener !== ignore)
  if (pending.length === 0) return
  pending.reverse()
  const late = (scope.late ??= new Scope(scope.options, scope, scope.limits))
  let tasks: Task<unknown>[] = []
  scope.tasks.keepOriginals()
  late.runRoot((lateRoot) => {
    tasks = pending.map(({ child }) => late.taskOf(child.plan, child.selection, child.order, false))
    // Held, so that one that shares a source with another is not cancelled when that one lets go.
    for (const task of tasks) lateRoot.waitFor(task, ignore)
  }, ignore)
  const listeners = pending.map(({ listener }) => listener)
  for (const dependency of pending) dependency.listener = ignore

  function deliver(): void {
    scope.passedDeadlineMs = deadlineMs
    scope.scheduler.enter()
    tasks.forEach((task, index) => {
      // Still pending only if it waits for itself, for the first call of its lookup, or for a promise that is not a step.
      task.expire(deadlineMs)
      if (!root.ended) root.waitFor(task, listeners[index]!)
    })
    scope.drain()
    scope.passedDeadlineMs = undefined
    // An async route has only now said what its fields are.
    if (!root.ended) answerAtDeadline(root)
  }
  if (late.hasAsyncFunctions) afterMicrotasks(deliver)
  else deliver()
}

export function giveUpReads(scope: Scope): void {
  for (const task of scope.tasks.all()) if (task.isReading) task.expire(STALLED_MS)
}

function ignore(): void {}
