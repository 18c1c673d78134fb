import type { Failure } from '../failure.js'
import type { ScopeOptions } from './options.js'
import { failed, type Outcome } from './outcome.js'

// A strict caller wants a failure in place of a fallback value. That must never change what follows a write, such as
// a refund. So a request either has a fallback refused and makes no write, or makes a write and takes every fallback.

/** Whether a fallback may cover `failure`. Once one may not, no write may begin. */
export function mayFallBack({ strict, writes }: ScopeOptions, failure: Failure): boolean {
  if (!strict || (writes && writes.count > 0)) return true
  if (writes) writes.barredBy ??= failure
  return false
}

/** What the caller gets of an outcome. For a strict one, a fallback that was taken after a write fails here. */
export function asAsked<T>({ strict }: ScopeOptions, outcome: Outcome<T>): Outcome<T> {
  return strict && outcome.ok && outcome.degradations.length > 0
    ? failed(outcome.degradations[0]!.failure)
    : outcome
}
