import type { Log } from '../../util/log.js'
import { Failure } from '../failure.js'

/** `failed` is surely not made. A write that is still in progress is `unknown`. */
export const WRITE_OUTCOMES = ['made', 'failed', 'unknown'] as const
export type WriteOutcome = (typeof WRITE_OUTCOMES)[number]

export interface WriteEntry {
  readonly upstream: string | null
  readonly operation: string | null
  readonly outcome: WriteOutcome
  /** Only if it stands for several. */
  readonly count?: number
}

/** A write together with all that waits for it. */
export interface Chain {
  readonly deadlineAt: number
  abandon(): void
}

/** Where the logs of requests with unfinished chains are kept. */
export interface OpenWriteLogs {
  readonly isClosed: boolean
  add(log: WriteLog): void
  delete(log: WriteLog): void
}

/** How long a problem waits for writes in progress, so that it can say how they ended. */
const GRACE_MS = 1000
/** A `source()` may be named after data. Past this many different writes, the rest are counted without names. */
const MAX_NAMES = 32

type Counts = Pick<WriteEntry, 'upstream' | 'operation'> & Record<WriteOutcome, number>

/** What one request has written, and which of its chains are still running. */
export class WriteLog {
  readonly requestId: string
  /** The caller has been answered, or has gone. */
  isAnswered = false
  /** Of a nested run: the log of the request around it, which is told everything too. */
  outer: WriteLog | undefined = undefined
  readonly #log: Log
  readonly #open: OpenWriteLogs
  #counts: Map<string, Counts> | undefined = undefined
  #chains: Set<Chain> | undefined = undefined
  #onFinished: (() => void) | undefined = undefined

  constructor(requestId: string, log: Log, open: OpenWriteLogs) {
    this.requestId = requestId
    this.#log = log
    this.#open = open
  }

  /** The app has stopped, so a chain that began now would be cut short. */
  get isTooLate(): boolean {
    return this.#open.isClosed && !this.#chains?.size
  }

  /** Records the start of a write. Returns the function that records its end. */
  begin(upstream: string | null, operation: string | null): (outcome: WriteOutcome) => void {
    const counts = this.#countsOf(upstream, operation)
    const endOuter = this.outer?.begin(upstream, operation)
    counts.unknown++
    return (outcome) => {
      counts.unknown--
      counts[outcome]++
      endOuter?.(outcome)
      if (!this.isAnswered) return
      this.#log.warn(
        { requestId: this.requestId, upstream, operation, outcome },
        'a write ended after its request',
      )
    }
  }

  /** For the failure of a chain that the answer no longer waits for. */
  logUnheard(error: unknown): void {
    const { message, stack } = error instanceof Error ? error : { message: 'not an Error', stack: undefined }
    const cause =
      error instanceof Failure
        ? { upstream: error.upstream, kind: error.kind, cause: message }
        : { error: { message, stack } }
    this.#log.warn({ requestId: this.requestId, ...cause }, 'a chain of writes failed with nobody waiting')
  }

  chainBegan(chain: Chain): void {
    ;(this.#chains ??= new Set()).add(chain)
    this.#open.add(this)
    this.outer?.chainBegan(chain)
  }

  chainEnded(chain: Chain): void {
    this.#chains!.delete(chain)
    this.outer?.chainEnded(chain)
    if (this.#chains!.size > 0) return
    this.#open.delete(this)
    this.#onFinished?.()
  }

  /** Calls `step` when the chains have ended, or after a grace that never passes the deadline. It must not throw. */
  afterGrace(step: () => void): void {
    const deadlineAt = [...(this.#chains ?? [])].reduce(
      (latest, chain) => Math.max(latest, chain.deadlineAt),
      0,
    )
    const graceMs = Math.min(GRACE_MS, deadlineAt - performance.now())
    if (graceMs <= 0) return step()
    const finish = () => {
      clearTimeout(timer)
      this.#onFinished = undefined
      step()
    }
    const timer = setTimeout(finish, graceMs)
    this.#onFinished = finish
  }

  entries(): WriteEntry[] {
    return [...(this.#counts?.values() ?? [])].flatMap(({ upstream, operation, ...counts }) =>
      WRITE_OUTCOMES.filter((outcome) => counts[outcome] > 0).map((outcome) => ({
        upstream,
        operation,
        outcome,
        ...(counts[outcome] > 1 && { count: counts[outcome] }),
      })),
    )
  }

  /** The entries for a problem. If they say that nothing was written, the chains are stopped so that it stays true. */
  finalEntries(): WriteEntry[] {
    const entries = this.entries()
    this.isAnswered = true
    if (!mayHaveWritten(entries)) for (const chain of this.#chains ?? []) chain.abandon()
    return entries
  }

  #countsOf(upstream: string | null, operation: string | null): Counts {
    const all = (this.#counts ??= new Map<string, Counts>())
    const key = JSON.stringify([upstream, operation])
    if (!all.has(key)) {
      if (all.size >= MAX_NAMES && upstream !== null) return this.#countsOf(null, null)
      all.set(key, { upstream, operation, made: 0, failed: 0, unknown: 0 })
    }
    return all.get(key)!
  }
}

export function mayHaveWritten(entries: readonly WriteEntry[]): boolean {
  return entries.some(({ outcome }) => outcome !== 'failed')
}
