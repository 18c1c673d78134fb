import type { Outcome } from './outcome.js'
import type { Task } from './task.js'

/** What is known, before it runs, of whether a source changes anything. Ordered, so they combine by `Math.max`. */
export const Effect = { ReadOnly: 0, MayWrite: 1, Writes: 2 } as const

/** The wanted members of a record, each with its own wanted members; `undefined` wants everything. */
export type Selection = ReadonlyMap<string, Selection> | undefined

/** How a source runs. It holds no state: that belongs to the task, which belongs to one request. */
export interface Plan<T> {
  start(task: Task<T>): void
  readonly effect: number
  /** Only passes other sources' values on, so it may run once for each selection without repeating any work. */
  readonly prunable: boolean
  /** Plans with one key are one lookup. */
  readonly key: string | undefined
}

export function plan<T>(
  effect: number,
  start: (task: Task<T>) => void,
  prunable = false,
  key?: string,
): Plan<T> {
  return { start, effect, prunable, key }
}

/** A plan that is already settled. */
export function settled<T>(outcome: Outcome<T>): Plan<T> {
  return plan(Effect.ReadOnly, (task) => task.settle(outcome))
}
