import { CallLimitError, Failure } from '../failure.js'
import { failed, type Outcome } from './outcome.js'
import { Effect, type Plan, type Selection } from './plan.js'
import type { Scope } from './scope.js'

/** One task waiting for another. They link to each other, since an array for each task would be most of its cost. */
export interface Dependency {
  readonly parent: Task<unknown>
  readonly child: Task<unknown>
  listener(outcome: Outcome<unknown>): void
  /** The parent's dependency before this one. */
  readonly earlier: Dependency | undefined
  /** The next to be told: among the child's dependents, and then in the scope's queue. */
  next: Dependency | undefined
}

/** The load of one call. A whole number, so that the shares of a batch add up exactly. */
export const FULL_LOAD = 1000

/** One run of a plan. When it ends, for any reason, it lets go of all that it was waiting for. */
export class Task<T> {
  readonly scope: Scope
  readonly selection: Selection
  /** Stays unset if the task is cancelled. */
  outcome: Outcome<T> | undefined = undefined
  ended = false
  /** Frees what the task holds. `expiredMs` is the length of the deadline that ended it, if one did. */
  stop: ((expiredMs?: number) => void) | undefined = undefined
  readonly #writes: boolean
  #upstream: string | undefined = undefined
  #load = 0
  #latestDependency: Dependency | undefined = undefined
  #firstDependent: Dependency | undefined = undefined
  #lastDependent: Dependency | undefined = undefined
  #neededBy = 0

  constructor(scope: Scope, effect: number, selection: Selection) {
    this.scope = scope
    this.selection = selection
    this.#writes = effect === Effect.Writes
  }

  /** `listener` is called later, never from within this call, and not at all once this task has ended. */
  watch<U>(plan: Plan<U>, listener: (outcome: Outcome<U>) => void, selection?: Selection): void {
    const child = this.scope.taskOf(plan, selection)
    const dependency: Dependency = {
      parent: this,
      child,
      listener,
      earlier: this.#latestDependency,
      next: undefined,
    }
    if (child.ended) return this.scope.notify(dependency, dependency)
    child.#neededBy++
    if (child.#lastDependent) child.#lastDependent.next = dependency
    else child.#firstDependent = dependency
    child.#lastDependent = this.#latestDependency = dependency
  }

  /** Asks to do outside work. If the request is out of time or of calls, fails the task and returns false. */
  admit(upstream: string | undefined, load = FULL_LOAD): boolean {
    const { scope } = this
    this.#upstream = upstream
    if (scope.expired) this.#timeOut(scope.limits.deadlineMs)
    else if (++scope.calls > scope.limits.maxCalls) {
      this.settle(failed(new CallLimitError(scope.limits.maxCalls)))
    } else scope.load += this.#load = load
    return !this.ended
  }

  settle(outcome: Outcome<T>, expiredMs?: number): void {
    if (this.ended) return
    this.outcome = outcome
    const outermost = this.scope.enter()
    this.#end(expiredMs)
    if (this.#firstDependent) this.scope.notify(this.#firstDependent, this.#lastDependent!)
    if (outermost) this.scope.drain()
  }

  cancel(expiredMs?: number): void {
    // Half a write helps nobody, so a write and what follows from it are seen through.
    if (this.ended || this.#writes) return
    const outermost = this.scope.enter()
    this.#end(expiredMs)
    if (outermost) this.scope.drain()
  }

  /** Fails the task because `ms` have passed. With `outsideWorkOnly`, spares a task that merely waits for others. */
  expire(ms: number, outsideWorkOnly = false): void {
    if (!this.ended && (!outsideWorkOnly || this.#load > 0)) this.#timeOut(ms)
  }

  #timeOut(ms: number): void {
    const failure = new Failure('timeout', `no answer within ${ms} ms`, { upstream: this.#awaitedUpstream() })
    this.settle(failed(failure), ms)
  }

  #awaitedUpstream(): string | undefined {
    let pending = this.#latestDependency
    while (pending?.child.ended) pending = pending.earlier
    return pending ? pending.child.#awaitedUpstream() : this.#upstream
  }

  #end(expiredMs: number | undefined): void {
    this.ended = true
    this.scope.load -= this.#load
    this.stop?.(expiredMs)
    // Latest first, so that no call still in a queue takes the place that an earlier one gives up.
    for (let dependency = this.#latestDependency; dependency; dependency = dependency.earlier) {
      if (--dependency.child.#neededBy === 0) dependency.child.cancel(expiredMs)
    }
  }
}
