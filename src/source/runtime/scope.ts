import { AsyncResource } from 'node:async_hooks'
import { failed, type Outcome } from './outcome.js'
import { Effect, type Plan, type Selection } from './plan.js'
import { TaskIndex } from './task-index.js'
import { FULL_LOAD, type Dependency, Task } from './task.js'

export interface Limits {
  readonly deadlineMs: number
  readonly maxCalls: number
  /** Lists start no further item while this many calls are in flight. */
  readonly listConcurrency: number
}

export interface ScopeOptions {
  readonly limits: Limits
  /** Turns defaults off. */
  readonly strict: boolean
  /** A source whose effect cannot be known beforehand may turn out to write. */
  readonly expectsWrites: boolean
}

/** For sources that run with no request around them. */
export const STANDALONE: ScopeOptions = {
  limits: { deadlineMs: Infinity, maxCalls: Infinity, listConcurrency: 32 },
  strict: false,
  expectsWrites: false,
}

/**
 * All that one request has started, and its results.
 *
 * Outcomes pass through a queue that the outermost caller drains. So an operator is never re-entered, the stack
 * stays shallow, and no promise is made on the way.
 */
export class Scope {
  readonly options: ScopeOptions
  readonly limits: Limits
  /** When time runs out, on the clock of `performance.now()`. */
  readonly deadlineAt: number
  expired = false
  calls = 0
  load = 0
  readonly #context = new AsyncResource('BraidScope')
  readonly #tasks = new TaskIndex()
  #firstReady: Dependency | undefined = undefined
  #lastReady: Dependency | undefined = undefined
  #waitingForRoom: (() => void)[] | undefined = undefined
  #whenQuiet: (() => void) | undefined = undefined
  #busy = false
  #deadline: NodeJS.Timeout | undefined = undefined

  constructor(options: ScopeOptions) {
    this.options = options
    this.limits = options.limits
    this.deadlineAt = performance.now() + options.limits.deadlineMs
  }

  /** Runs `root`. `listener` must not throw, and may be called before this returns. Returns the task to cancel. */
  run<T>(root: Plan<T>, listener: (outcome: Outcome<T>) => void): Task<unknown> {
    const owner = new Task(this, Effect.ReadOnly, undefined)
    const outermost = this.enter()
    this.#context.runInAsyncScope(() => owner.watch(root, listener))
    if (outermost) this.drain()
    return owner
  }

  /**
   * Calls `step` in the async context in which the scope was made. Sockets and shared calls belong to other requests,
   * whose `AsyncLocalStorage` a route's functions would see otherwise.
   */
  within<Argument>(step: (argument: Argument) => void, argument: Argument): void {
    this.#context.runInAsyncScope(step, undefined, argument)
  }

  /** The task that stands for `plan`, started if need be. A cancelled one left no result, so it starts anew. */
  taskOf<T>(plan: Plan<T>, selection: Selection): Task<T> {
    if (selection && plan.prunable) return this.#start(plan, new Task(this, plan.effect, selection))
    const own = this.#tasks.ofPlan(plan)
    if (usable(own)) return own as Task<T>
    const twin = plan.key === undefined ? undefined : this.#tasks.ofKey(plan.key)
    const task = usable(twin) ? (twin as Task<T>) : new Task<T>(this, plan.effect, undefined)
    this.#tasks.add(plan, task)
    return task === twin ? task : this.#start(plan, task)
  }

  /** Whether leaving `plan` out is sure to leave no write undone. */
  maySkip({ effect }: Plan<unknown>): boolean {
    return effect === Effect.ReadOnly || (effect === Effect.MayWrite && !this.options.expectsWrites)
  }

  /** After a write, the same lookup may have another answer. */
  forgetLookups(): void {
    this.#tasks.forgetKeys()
  }

  /** Calls `step` once fewer calls than the list bound are in flight. Waiting lists take turns. */
  whenRoom(step: () => void): void {
    ;(this.#waitingForRoom ??= []).push(step)
  }

  /** Calls `step` once all that is already known has been passed on. */
  whenQuiet(step: () => void): void {
    this.#whenQuiet = step
  }

  /** Queues the dependencies from `first` to `last`, which are linked already. */
  notify(first: Dependency, last: Dependency): void {
    if (this.#lastReady) this.#lastReady.next = first
    else this.#firstReady = first
    this.#lastReady = last
  }

  /** Holds notifications back. Whoever gets `true` must call `drain`. */
  enter(): boolean {
    return !this.#busy && (this.#busy = true)
  }

  drain(): void {
    this.#context.runInAsyncScope(this.#drain, this)
  }

  #drain(): void {
    for (;;) {
      this.#deliverReady()
      const step = this.#whenQuiet ?? this.#nextWithRoom()
      if (!step) break
      this.#whenQuiet = undefined
      step()
    }
    this.#busy = false
    // Whatever is pending waits for outside work, so the deadline needs a timer only while there is some.
    if (this.load === 0) clearTimeout(this.#deadline)
    else if (this.limits.deadlineMs < Infinity) {
      this.#deadline ??= setTimeout(expire, this.limits.deadlineMs, this)
    }
  }

  /** Fails the outside work, not the sources above it, so that each of those still takes its default. */
  expire(): void {
    this.expired = true
    this.enter()
    for (const task of this.#tasks.tasks()) task.expire(this.limits.deadlineMs, true)
    this.drain()
  }

  #deliverReady(): void {
    // The list grows while it is read.
    for (let dependency = this.#firstReady; dependency; dependency = dependency.next) {
      if (dependency.parent.ended) continue
      try {
        dependency.listener(dependency.child.outcome!)
      } catch (error) {
        dependency.parent.settle(failed(error))
      }
    }
    this.#firstReady = this.#lastReady = undefined
  }

  #nextWithRoom(): (() => void) | undefined {
    return this.load < this.limits.listConcurrency * FULL_LOAD ? this.#waitingForRoom?.shift() : undefined
  }

  #start<T>(plan: Plan<T>, task: Task<T>): Task<T> {
    try {
      plan.start(task)
    } catch (error) {
      task.settle(failed(error))
    }
    return task
  }
}

function usable<T>(task: Task<T> | undefined): task is Task<T> {
  return task !== undefined && (!task.ended || task.outcome !== undefined)
}

function expire(scope: Scope): void {
  scope.expire()
}
