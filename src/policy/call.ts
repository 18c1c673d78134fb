import { Failure, type FailureKind } from '../source/failure.js'
import type { WriteOutcome } from '../source/runtime/write-log.js'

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
  /** Of a later page of a list: the resource of the first, whose invalidation covers this one too. */
  readonly firstPage: string | undefined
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
  /** Set by tracing, to hear the upstream's status. */
  readonly onStatus?: (status: number) => void
  /** Set by the cache. Calls with different stamps stand on either side of an invalidation, and are never shared. */
  readonly stamp: Stamp
  /** Set by the bulkhead: when the call left the queue, or 0 if it did not have to wait. */
  sentAt: number | undefined
  /** Of a write: what is known so far, kept up to date as bytes come and go. */
  readonly write: { outcome: WriteOutcome } | undefined
}

/** Marks the time between two invalidations of a resource. An entry is served only under the stamp that it bears. */
export type Stamp = number | string | undefined

/** The stamp of a resource for which the shared store has none. */
export const NO_STAMP = ''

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
  /** From the upstream's `Retry-After`, or until the breaker lets calls through. */
  retryAfterMs?: number
  /** The upstream's `WWW-Authenticate`. */
  challenge?: string
  /** The absolute URL that a redirect points at. */
  location?: string
  /** The upstream is working, but this one answer does not fit its schema or passes a limit. */
  isMisfit?: boolean
  /** A write was made, and its result is to be fetched from this absolute URL. */
  resultAt?: string
  /** The headers to keep from such a write. */
  headers?: Answer['headers']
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

/** The resource whose invalidation outdates the call's answer. */
export function invalidatedBy({ firstPage, resource }: Call): string {
  return firstPage ?? resource
}

export function withValue({ cacheable, next, headers, staleBecause }: Answer, value: unknown): Answer {
  return { value, cacheable, next, headers, staleBecause }
}
