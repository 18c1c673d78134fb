import { Problem } from '../problem.js'

/**
 * Held by a request that may not write. A refused write fails the request itself, and not only its own task: that
 * failure could be caught by a route's async code, or be dropped behind a sibling's, and the write would be skipped.
 */
export class ReadOnlyMode {
  /** Set once a write has been refused. */
  refusal: Problem | undefined = undefined
  /** Fails the request. */
  onRefusal: ((problem: Problem) => void) | undefined = undefined
  readonly #detail: string

  constructor(detail: string) {
    this.#detail = detail
  }

  /** Returns the problem that the write is to fail with. */
  refuseWrite(): Problem {
    if (this.refusal) return this.refusal
    this.refusal = new Problem(412, this.#detail)
    this.onRefusal?.(this.refusal)
    return this.refusal
  }
}
