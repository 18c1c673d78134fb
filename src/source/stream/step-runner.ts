import type { ScopeOptions } from '../runtime/options.js'
import { Order } from '../runtime/order.js'
import type { Outcome, Success } from '../runtime/outcome.js'
import type { Plan } from '../runtime/plan.js'
import { Scope } from '../runtime/scope.js'
import { Source } from '../source.js'

export type Pulls<T> = AsyncGenerator<Success<T>, void, undefined>

/** Starts one step. `listener` may be called before this returns. */
export type StartStep = <T>(
  step: Plan<T>,
  listener: (outcome: Outcome<T>) => void,
  order: number,
) => { cancel(): void }

/**
 * Runs sources as promises. Unless `start` says otherwise, each has a scope of its own: a stream's limits apply to a step,
 * and it keeps no results.
 */
export class StepRunner {
  readonly options: ScopeOptions
  /** Its steps are parts of one source, which tells of their defaults and may be started again. */
  readonly isGathering: boolean
  readonly #start: StartStep | undefined
  readonly #order: number
  readonly #cancels = new Set<(reason: unknown) => void>()
  #closed: { reason: unknown } | undefined

  constructor(options: ScopeOptions, start?: StartStep, order: number = Order.Fixed) {
    this.#start = start
    this.isGathering = start !== undefined
    this.#order = order
    this.options = options
  }

  /** `deadlineMs` is for a step with a scope of its own. */
  run<T>(step: Source<T> | T, deadlineMs?: number): Promise<Success<T>> {
    return this.runPlan(Source.planOf(step), deadlineMs)
  }

  async runPlan<T>(step: Plan<T>, deadlineMs?: number): Promise<Success<T>> {
    const limits = deadlineMs === undefined ? undefined : { ...this.options.limits, deadlineMs }
    if (this.#closed) throw this.#closed.reason
    let cancel!: (reason: unknown) => void
    try {
      return await new Promise<Success<T>>((resolve, reject) => {
        const start =
          this.#start ??
          ((plan, listener, order) => new Scope(this.options, undefined, limits).run(plan, listener, order))
        const owner = start(
          step,
          (outcome) => (outcome.ok ? resolve(outcome) : reject(outcome.error)),
          this.#order,
        )
        cancel = (reason) => {
          owner.cancel()
          reject(reason)
        }
        // The step's own code may have closed the stream.
        if (this.#closed) cancel(this.#closed.reason)
        this.#cancels.add(cancel)
      })
    } finally {
      this.#cancels.delete(cancel)
    }
  }

  /** A runner for streams that are read side by side. It closes with this one, and can be closed earlier. */
  fork(): StepRunner {
    const child = new StepRunner(this.options, this.#start, Order.Varies)
    const cancel = (reason: unknown) => child.close(reason)
    if (this.#closed) cancel(this.#closed.reason)
    this.#cancels.add(cancel)
    child.#cancels.add(() => this.#cancels.delete(cancel))
    return child
  }

  /** Cancels the steps in progress, which reject with `reason`, as later ones will. */
  close(reason: unknown = new Error('The stream was closed')): void {
    if (this.#closed) return
    this.#closed = { reason }
    for (const cancel of this.#cancels) cancel(reason)
  }
}
