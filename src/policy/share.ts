import { deepCopy } from '../util/copy.js'
import { SharedCall } from './shared-call.js'
import { keyOf, type Result, UpstreamFailure, withValue } from './call.js'
import type { Policy } from './policy.js'

type SharedRead = SharedCall<(result: Result) => void>

// Each table that a V8 Map outgrows points at the next and keeps its entries. Once one is in the old generation, every
// finished request survives the young collections through that chain. Copying the Map now and then cuts it.
const RENEW_AFTER = 256

/** Identical reads in flight become one call. */
export const share: Policy = (next, { settings, counts }) => {
  if (!settings.share) return next
  let joinable = new Map<string, SharedRead>()
  let untilRenewal = RENEW_AFTER
  let epoch = 0

  function closeToNewcomers(key: string, shared: SharedRead) {
    if (joinable.get(key) === shared) joinable.delete(key)
  }

  return (call, done) => {
    // A read that follows a write must not join one that began before it.
    if (call.epoch > epoch) {
      epoch = call.epoch
      joinable.clear()
    }
    const key = keyOf(call)
    const underWay = joinable.get(key)
    const shared: SharedRead = underWay ?? new SharedCall()
    const place = shared.join(done)
    if (underWay) {
      counts.shared++
    } else {
      if (--untilRenewal === 0) {
        joinable = new Map(joinable)
        untilRenewal = RENEW_AFTER + 4 * joinable.size
      }
      joinable.set(key, shared)
      shared.cancel = next(call, (result) => {
        closeToNewcomers(key, shared)
        // Only the last gets the original: a route may change its value before the next caller is served.
        shared.deliver((listener, isLast) =>
          listener(
            isLast || result instanceof UpstreamFailure ? result : withValue(result, deepCopy(result.value)),
          ),
        )
      })
    }
    return (timedOut) => {
      // After a timeout too, or a stream of newcomers would keep a frozen call alive for ever.
      if (shared.leave(place, timedOut) || timedOut) closeToNewcomers(key, shared)
    }
  }
}
