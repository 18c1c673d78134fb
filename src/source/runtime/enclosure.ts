import { AsyncLocalStorage } from 'node:async_hooks'
import { runningRequest } from './constants.js'
import type { ScopeOptions } from './options.js'
import {
  type Degradation,
  failed,
  mergeDegradations,
  NO_DEGRADATIONS,
  type Outcome,
  success,
} from './outcome.js'
import type { ReadOnlyMode } from './read-only.js'

// Turned on by its first use, so a service with no async code of its own pays nothing for it.
const current = new AsyncLocalStorage<Enclosure>()

/**
 * Surrounds a route's own async code: the function of a `source`, or a generator. Sources that such code runs by
 * itself are outside the request's graph, and this is how their defaults and writes still reach the answer.
 */
export class Enclosure {
  readonly options: ScopeOptions
  #degradations = NO_DEGRADATIONS
  #readers: Set<{ close(): void }> | undefined = undefined
  #isOver = false
  #hasReturned = false

  constructor(options: ScopeOptions) {
    this.options = options
  }

  /** The one around the calling code, which is about to run sources by itself. */
  static noticeNestedRun(): Enclosure | undefined {
    const enclosure = current.getStore()
    if (!enclosure || enclosure.#isOver) return undefined
    enclosure.options.onNestedRun?.()
    return enclosure
  }

  /** That of the request whose code is calling. Cancelled code may go on running, and still may not write. */
  static readOnlyOfCaller(): ReadOnlyMode | undefined {
    const enclosure = current.getStore()
    const options = runningRequest() ?? (enclosure && !enclosure.#hasReturned ? enclosure.options : undefined)
    return options?.readOnly
  }

  surround<T>(code: () => T): T {
    return current.run(this, code)
  }

  addDegradations(degradations: readonly Degradation[]): void {
    const unnamed = degradations.map(({ kind, failure }) => ({ kind, failure }))
    this.#degradations = mergeDegradations(this.#degradations, unnamed)
  }

  /** The streams that the code is reading, which are closed if it is cancelled. */
  get readers(): Set<{ close(): void }> {
    return (this.#readers ??= new Set())
  }

  /** The outcome of a value that the code gave, with the defaults taken since the last. */
  outcomeOf<T>(value: T): Outcome<T> {
    const degradations = this.#degradations
    this.#degradations = NO_DEGRADATIONS
    if (degradations.length > 0 && this.options.strict) return failed(degradations[0]!.failure)
    return success(value, degradations)
  }

  failureOf(error: unknown): Outcome<never> {
    const degradations = this.#degradations
    return this.options.strict ? failed(degradations[0]?.failure ?? error) : failed(error, degradations)
  }

  end(isCancelled: boolean): void {
    this.#isOver = true
    this.#hasReturned ||= !isCancelled
    if (isCancelled) for (const reader of this.#readers ?? []) reader.close()
  }
}
