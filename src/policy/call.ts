import { Failure, type FailureKind } from '../source/failure.js'

/** One call to an upstream, as policies see it. */
export interface Call {
  readonly operation: Operation
  /** With its query, from the root of the upstream's origin. */
  readonly path: string
  readonly body: string | undefined
  /** Names and values in turn. Made on demand, since a cached, shared or batched call sends none. */
  readonly headers: () => string[]
  /** The operation and path: what is asked for, whoever asks. */
  readonly resource: string
  /** The headers and body that may change the answer. Calls that differ here never meet. */
  readonly variant: string
  /** The id to join on, if the call may be batched. */
  readonly id: string | undefined
  /** Grows when a write to this upstream begins or ends. */
  readonly epoch: number
  /** When nobody will be waiting any longer, on the clock of `performance.now()`. */
  readonly deadline: number
  /** The caller wants a failure rather than degraded data. */
  readonly strict: boolean
  /** The request's span, when tracing. */
  readonly span: unknown
}

export interface Operation {
  readonly name: string
  readonly method: string
  readonly isWrite: boolean
  /** Parsed JSON to a stripped, checked value; throws an `UpstreamFailure`. Absent if the body is ignored. */
  readonly read: ((json: unknown) => unknown) | undefined
  readonly batch: Batch | undefined
}

export interface Batch {
  /** Its value is a `BatchValues`. */
  readonly operation: Operation
  readonly maxSize: number
  /** Splits ids, in order, into as few calls as the limits on count and URL length allow. */
  split(ids: Iterable<string>, basePath: string): { ids: string[]; path: string }[]
}

/** Gives an id's value, or its own failure. */
export type BatchValues = (id: string) => unknown

export interface Answer {
  readonly value: unknown
  readonly cacheable: boolean
  /** The absolute URL of the next page. */
  readonly next: string | undefined
  /** The response headers that the upstream's declaration keeps. */
  readonly headers: Readonly<Record<string, string | string[]>> | undefined
  /** Set on stale data: why its refresh failed. */
  readonly staleBecause: Failure | undefined
}

export interface FailureDetails {
  status?: number
  /** Another try might do better. */
  transient?: boolean
  retryAfterMs?: number
  /** The upstream's `WWW-Authenticate`. */
  challenge?: string
  /** The absolute URL that a redirect points at. */
  location?: string
}

export class UpstreamFailure extends Failure {
  readonly details: FailureDetails

  constructor(upstream: string, kind: FailureKind, message: string, details: FailureDetails = {}) {
    super(kind, message, { upstream })
    this.details = details
  }
}

export type Result = Answer | UpstreamFailure

/** `timedOut` says that the upstream took too long, as opposed to the caller losing interest. */
export type Cancel = (timedOut: boolean) => void

/** Calls `done` once, perhaps before returning, unless cancelled first. Cancelling after `done` does nothing. */
export type Send = (call: Call, done: (result: Result) => void) => Cancel

export const NOTHING_TO_CANCEL: Cancel = () => {}

export function keyOf({ resource, variant }: Call): string {
  return variant === '' ? resource : `${resource}\n${variant}`
}

export function withValue({ cacheable, next, headers, staleBecause }: Answer, value: unknown): Answer {
  return { value, cacheable, next, headers, staleBecause }
}
