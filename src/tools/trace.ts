import { LRUCache } from 'lru-cache'
import type { Send } from '../policy/call.js'
import type { Policy } from '../policy/policy.js'
import { UpstreamFailure } from '../policy/upstream-failure.js'
import { type Origin, originOf } from '../upstream/client/instruments.js'

const MAX_REQUESTS = 200
/** A stream may make calls without end. */
const MAX_CALLS = 2000

/** One call that a route made. Times are on the clock of `performance.now()`. */
export interface TracedCall {
  /** Its place among the calls of its request. */
  readonly id: number
  readonly upstream: string
  readonly operation: string
  readonly method: string
  readonly url: string
  readonly isWrite: boolean
  readonly startedAt: number
  /** The call whose end let it start. Of several that it needed, the last to end. */
  readonly after: number | undefined
  endedAt?: number
  /** `ok`, `stale`, `cancelled` or a failure's kind. */
  outcome?: string
  message?: string
  status?: number
  /** 0 if it was answered by the cache, or by a call or a batch that another started. */
  tries: number
}

interface TracedRequest {
  readonly calls: TracedCall[]
  lastEnded?: number
}

/**
 * Records the calls of the latest requests. What a call's end makes possible is started before any other call's end is
 * handled, so a call was waiting for the one that ended last before it.
 */
export class CallTrace {
  readonly #requests = new LRUCache<string, TracedRequest>({ max: MAX_REQUESTS })
  readonly #traced = new WeakMap<Origin, TracedCall>()

  of(requestId: string): TracedCall[] {
    return this.#requests.get(requestId)?.calls ?? []
  }

  readonly calls: Policy = (next, { name, settings }) => {
    const { origin } = new URL(settings.url)
    return (call, done) => {
      const request = this.#requestOf(originOf(call).caller.requestId)
      if (request.calls.length >= MAX_CALLS) return next(call, done)
      const { name: operation, method, isWrite } = call.operation
      const traced: TracedCall = {
        id: request.calls.length,
        upstream: name,
        operation,
        method,
        url: origin + call.path,
        isWrite,
        startedAt: performance.now(),
        after: request.lastEnded,
        tries: 0,
      }
      request.calls.push(traced)
      this.#traced.set(originOf(call), traced)

      const end = (outcome: string, message?: string) => {
        if (traced.outcome) return
        Object.assign(traced, { outcome, message, endedAt: performance.now() })
        // Nothing waits for a call that was dropped because a sibling failed.
        if (outcome !== 'cancelled') request.lastEnded = traced.id
      }
      const cancel = next(call, (result) => {
        if (result instanceof UpstreamFailure) end(result.kind, result.message)
        else end(result.staleBecause ? 'stale' : 'ok', result.staleBecause?.message)
        done(result)
      })
      return (timedOut) => {
        end(timedOut ? 'timeout' : 'cancelled')
        cancel(timedOut)
      }
    }
  }

  readonly wire = (next: Send): Send => {
    return (call, done) => {
      const traced = this.#traced.get(originOf(call))
      if (!traced) return next(call, done)
      traced.tries++
      const onStatus = (status: number) => {
        traced.status = status
        call.onStatus?.(status)
      }
      return next({ ...call, onStatus }, done)
    }
  }

  #requestOf(requestId: string): TracedRequest {
    if (!this.#requests.has(requestId)) this.#requests.set(requestId, { calls: [] })
    return this.#requests.get(requestId)!
  }
}
