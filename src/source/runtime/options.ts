import type { ReadOnlyMode } from './read-only.js'
import type { WriteLog } from './write-log.js'

export interface Limits {
  readonly deadlineMs: number
  readonly maxCalls: number
  /** Lists start no further item while this many calls are in flight. */
  readonly listConcurrency: number
}

export interface SourceRun {
  readonly name: string | undefined
  readonly isWrite: boolean
  readonly signal: AbortSignal
}

/** What all the scopes of one request have in common. */
export interface ScopeOptions {
  readonly limits: Limits
  /** In place of the deadline, for the wait for an async iterable's next item. */
  readonly maxSilenceMs?: number
  /** Turns defaults off. */
  readonly strict: boolean
  /** A source whose effect cannot be known beforehand may turn out to write. */
  readonly expectsWrites: boolean
  readonly writes?: WriteLog
  /** Set if no write may start. */
  readonly readOnly?: ReadOnlyMode
  /** Told when the request's own code runs sources apart from it. */
  readonly onNestedRun?: () => void
  /** Called in place of the function of each `source()`, which is its `work`. */
  readonly aroundSource?: (work: () => unknown, about: SourceRun) => unknown
}

/** For sources that run with no request around them. */
export const STANDALONE: ScopeOptions = {
  limits: { deadlineMs: Infinity, maxCalls: Infinity, listConcurrency: 32 },
  strict: false,
  expectsWrites: false,
}
