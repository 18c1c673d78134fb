import type { Static, TSchema } from 'typebox'

export const OUTAGES = ['timeout', 'unavailable', 'invalid', 'circuit-open', 'overloaded'] as const
export const FAILURE_KINDS = [...OUTAGES, 'not-found', 'denied', 'rejected'] as const

/**
 * Why a source failed. The first five are outages.
 *
 * @example
 * const kind: FailureKind = 'not-found'
 */
export type FailureKind = (typeof FAILURE_KINDS)[number]

export interface FieldFailure {
  readonly field: string
  readonly failure: Failure
}

export interface FailureOptions {
  /** The name of the service that failed. */
  upstream?: string
  cause?: unknown
  /** @internal */
  status?: number
  /** @internal */
  failures?: readonly FieldFailure[]
}

/**
 * An expected way for a source to fail. Any other exception is a bug, which no default hides.
 *
 * @example
 * orders.byId(101).map((order) => {
 *   if (order.userId !== callerId) throw new Failure('denied')
 * })
 */
export class Failure extends Error {
  override readonly name = 'Failure'
  readonly kind: FailureKind
  readonly upstream: string | undefined
  /** The upstream's status, if it gave one. A group has that of its first member. */
  declare readonly status: number | undefined
  /** From `zipAll`: each member that failed. Otherwise empty. */
  readonly failures: readonly FieldFailure[]

  constructor(kind: FailureKind, message: string = kind, options: FailureOptions = {}) {
    if (!FAILURE_KINDS.includes(kind)) {
      throw new TypeError(`A failure's kind is one of ${FAILURE_KINDS.join(', ')}; received ${String(kind)}`)
    }
    // An outage makes thousands of these a second, and a stack of socket callbacks tells nothing.
    const { stackTraceLimit } = Error
    Error.stackTraceLimit = 0
    super(message, 'cause' in options ? { cause: options.cause } : undefined)
    Error.stackTraceLimit = stackTraceLimit
    this.kind = kind
    this.upstream = options.upstream
    // Not otherwise, since a subclass may have its own.
    if (options.status !== undefined) this.status = options.status
    this.failures = options.failures ?? []
  }

  /**
   * The body of the upstream's 4xx answer, stripped and checked; `undefined` if it does not fit or passes 64 KB.
   *
   * @example
   * failure.body(Type.Object({ code: Type.String() }))?.code
   */
  body<Schema extends TSchema>(schema: Schema): Static<Schema> | undefined {
    return this.failures.length > 0 ? singleFailures(this)[0]!.body(schema) : undefined
  }

  /** @internal Set while the body is still arriving: a failure is known from its status, before that. */
  get arrival(): Promise<void> | undefined {
    return undefined
  }
}

/** Not a `Failure`, so that no default turns a refused request into a partial answer. */
export class CallLimitError extends Error {
  override readonly name = 'CallLimitError'

  constructor(limit: number) {
    super(`This request needs more than ${limit} upstream calls, the limit set by MAX_UPSTREAM_CALLS.`)
  }
}

export function isOutage(kind: string): boolean {
  return (OUTAGES as readonly string[]).includes(kind)
}

const MAX_GROUP_MESSAGE = 10_000

/** What to wait for before a route's own code sees `error`, so that `body` does not depend on timing. */
export function arrivalOfBodies(error: unknown): Promise<unknown> | undefined {
  const arrivals =
    error instanceof Failure ? singleFailures(error).flatMap(({ arrival }) => arrival ?? []) : []
  return arrivals.length > 0 ? Promise.all(arrivals) : undefined
}

/** One failure that stands for several, with the kind of the first. */
export function groupFailures(failures: readonly FieldFailure[]): Failure {
  const { kind, upstream, status } = failures[0]!.failure
  const message = failures.map(({ field, failure }) => `${field}: ${failure.message}`).join('; ')
  return new Failure(kind, message.slice(0, MAX_GROUP_MESSAGE), { upstream, status, failures })
}

/** The single failures behind one that may be a group. */
export function singleFailures(failure: Failure): Failure[] {
  const singles = []
  // Groups may nest as deep as the graph, and share members as it does.
  const seen = new Set<Failure>()
  for (let stack = [failure], next; (next = stack.pop());) {
    if (next.failures.length === 0) singles.push(next)
    else if (!seen.has(next)) {
      seen.add(next)
      for (const member of next.failures.toReversed()) stack.push(member.failure)
    }
  }
  return singles
}
