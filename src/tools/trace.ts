import { LRUCache } from 'lru-cache'
import type { Call, Send } from '../policy/call.js'
import type { Policy } from '../policy/policy.js'
import { UpstreamFailure } from '../policy/upstream-failure.js'
import { Failure } from '../source/failure.js'
import { type Instruments, type Origin, originOf } from '../upstream/client/instruments.js'
import { messageOf } from '../util/misuse.js'

const MAX_REQUESTS = 200
/** A stream may make calls without end. */
const MAX_CALLS = 2000

/** One call that a route made, or one run of a `source()`. Times are on the clock of `performance.now()`. */
export interface TracedCall {
  /** Its place among the calls of its request. */
  readonly id: number
  /** Such as `user.byId`. */
  readonly label: string
  readonly isWrite: boolean
  readonly startedAt: number
  /** The call whose end let it start. Of several that it needed, the last to end. */
  readonly after: number | undefined
  /** As they went out, so of its batch if it was in one. A `source()` has neither. */
  method?: string
  url?: string
  isBatched?: boolean
  endedAt?: number
  /** `ok`, `stale`, `cancelled`, `error` or a failure's kind. */
  outcome?: string
  message?: string
  status?: number
  /** 0 if it was answered by the cache, or by a call that another had started. */
  tries: number
}

interface TracedRequest {
  readonly calls: TracedCall[]
  lastEnded?: number
}

/**
 * Records the calls of the latest requests. What a call's end makes possible is started before any other call's end is
 * handled, so a call was waiting for the one that ended just before it.
 */
export class CallTrace {
  readonly #requests = new LRUCache<string, TracedRequest>({ max: MAX_REQUESTS })
  readonly #pending = new Map<Origin, TracedCall>()

  of(requestId: string): TracedCall[] {
    return this.#requests.get(requestId)?.calls ?? []
  }

  readonly calls: Policy = (next, { name, settings }) => {
    const base = new URL(settings.url).origin
    return (call, done) => {
      const origin = originOf(call)
      const { name: operation, method, isWrite } = call.operation
      const { traced, end } = this.#begin(origin.caller.requestId, `${name}.${operation}`, isWrite)
      this.#pending.set(origin, Object.assign(traced, { method, url: base + call.path }))
      const cancel = next(call, (result) => {
        this.#pending.delete(origin)
        if (result instanceof UpstreamFailure) end(result.kind, result.message)
        else end(result.staleBecause ? 'stale' : 'ok', result.staleBecause?.message)
        done(result)
      })
      return (timedOut) => {
        this.#pending.delete(origin)
        end(timedOut ? 'timeout' : 'cancelled')
        cancel(timedOut)
      }
    }
  }

  readonly wire = (next: Send): Send => {
    return (call, done) => {
      const isBatched = call.operation === originOf(call).invocation.operation.batch?.operation
      const served = isBatched ? this.#membersOf(call) : [this.#pending.get(originOf(call)) ?? []].flat()
      for (const traced of served) {
        const url = new URL(traced.url!).origin + call.path
        // One that its batch could not answer is sent again alone.
        if (isBatched || traced.isBatched) {
          Object.assign(traced, { isBatched, method: call.operation.method, url })
        }
        traced.tries++
      }
      const onStatus = (status: number) => {
        for (const traced of served) traced.status = status
        call.onStatus?.(status)
      }
      return next({ ...call, onStatus }, done)
    }
  }

  readonly sources: NonNullable<Instruments['sources']> = async (
    work,
    { name, isWrite, signal },
    { requestId },
  ) => {
    const { traced, end } = this.#begin(requestId, `source(${name ?? ''})`, isWrite)
    traced.tries = 1
    signal.addEventListener('abort', () => end('cancelled'))
    try {
      const value = await work()
      end('ok')
      return value
    } catch (error) {
      end(error instanceof Failure ? error.kind : 'error', messageOf(error))
      throw error
    }
  }

  #membersOf(batch: Call): TracedCall[] {
    const { operation } = originOf(batch).invocation
    const words = new Set(`${batch.path} ${batch.body}`.split(/[/?&=,;|"[\]\s]/))
    return [...this.#pending].flatMap(([{ invocation: one }, traced]) =>
      one.operation === operation && (words.has(one.id!) || words.has(String(one.givenId))) ? traced : [],
    )
  }

  #begin(requestId: string, label: string, isWrite: boolean) {
    if (!this.#requests.has(requestId)) this.#requests.set(requestId, { calls: [] })
    const request = this.#requests.get(requestId)!
    const id = request.calls.length
    const traced: TracedCall = {
      id,
      label,
      isWrite,
      startedAt: performance.now(),
      after: request.lastEnded,
      tries: 0,
    }
    if (id < MAX_CALLS) request.calls.push(traced)

    const end = (outcome: string, message?: string) => {
      if (traced.outcome) return
      Object.assign(traced, { outcome, message, endedAt: performance.now() })
      // Nothing waits for a call that was dropped because a sibling failed.
      if (outcome === 'cancelled') return
      request.lastEnded = id
      // What starts later was waiting for something else, such as a timer in a generator.
      setImmediate(() => setImmediate(() => request.lastEnded === id && (request.lastEnded = undefined)))
    }
    return { traced, end }
  }
}
