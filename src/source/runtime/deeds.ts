import type { Tag } from './tag.js'
import type { Task } from './task.js'
import type { Write } from './write.js'

/** What one task has done by itself, apart from the tasks that it waited for. An undo is planned from these. */
export interface Deeds {
  readonly writes: Write[]
  /** Of an async function. */
  readonly steps?: readonly StepRecord[]
  /** That function has thrown, so its steps have been undone as far as they will be. */
  readonly hasThrown?: boolean
}

/** One call of `step`. */
export interface StepRecord {
  readonly tag: Tag | undefined
  readonly undo: ((value: unknown) => unknown) | null | undefined
  /** Unset until it starts. */
  readonly task: Task<unknown> | undefined
  readonly beganAt: number
  readonly endedAt: number
}

/** The deeds of `top` and of all that it has waited for, and one of those tasks that is committed and still running. */
export function deedsUnder(top: Task<unknown> | undefined): { deeds: Deeds[]; running?: Task<unknown> } {
  const deeds = []
  let running
  const tasks = new Set(top && [top])
  for (const task of tasks) {
    if (task !== top && task.isCommitted && !task.ended) running ??= task
    if (task.deeds) deeds.push(task.deeds)
    // A function's record names its steps.
    if (!task.deeds?.steps) for (const { child } of task.dependencies()) tasks.add(child)
  }
  return { deeds, running }
}
