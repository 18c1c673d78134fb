import type { Outcome } from './outcome.js'
import type { Task } from './task.js'

/** What is known, before it runs, of whether a source changes anything. These are flags, which combine by `|`. */
export const Effect = {
  ReadOnly: 0,
  Writes: 1,
  /** It decides only while running what to do next, as `flatMap` does, and that may be a write. */
  MayWrite: 2,
  /** It may succeed without such a write, because a fallback covered a failure on the way there. */
  MaySkipWrite: 4,
} as const

/** The part of a value that the answer shows. A source that is given none must make all of its value. */
export interface Selection {
  /** Whether a record may leave this member out: the answer declares it, and does not show it. */
  hides(name: string): boolean
  ofMember(name: string): Selection | undefined
  ofItems(): Selection | undefined
}

/** How a source runs. It holds no state: that belongs to the task, which belongs to one request. */
export interface Plan<T> {
  start(this: void, task: Task<T>): void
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
