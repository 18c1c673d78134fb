import { ownCopy } from '../util/copy.js'
import { Flight } from './shared-call.js'
import { keyOf, type Policy, type Result, UpstreamFailure, withValue } from './policy.js'

type SharedRead = Flight<(result: Result) => void>

// Each table that a V8 Map outgrows points at the next and keeps its entries. Once one is in the old generation, every
// finished request survives the young collections through that chain. Copying the Map now and then cuts it.
const RENEW_AFTER = 256

/** Identical reads in flight become one call. */
export const share: Policy = (next, { settings, counts }) => {
  if (!settings.share) return next
  let joinable = new Map<string, SharedRead>()
  let untilRenewal = RENEW_AFTER
  let epoch = 0

  function closeToNewcomers(key: string, flight: SharedRead) {
    if (joinable.get(key) === flight) joinable.delete(key)
  }

  return (call, done) => {
    // A read that follows a write must not join one that began before it.
    if (call.epoch > epoch) {
      epoch = call.epoch
      joinable.clear()
    }
    const key = keyOf(call)
    const underWay = joinable.get(key)
    const flight: SharedRead = underWay ?? new Flight()
    const place = flight.join(done)
    if (underWay) {
      counts.shared++
    } else {
      if (--untilRenewal === 0) {
        joinable = new Map(joinable)
        untilRenewal = RENEW_AFTER + 4 * joinable.size
      }
      joinable.set(key, flight)
      flight.cancel = next(call, (result) => {
        closeToNewcomers(key, flight)
        // Only the last gets the original: a route may change its value before the next caller is served.
        flight.land((listener, isLast) =>
          listener(
            isLast || result instanceof UpstreamFailure ? result : withValue(result, ownCopy(result.value)),
          ),
        )
      })
    }
    return (timedOut) => {
      // After a timeout too, or a stream of newcomers would keep a frozen call alive for ever.
      if (flight.leave(place, timedOut) || timedOut) closeToNewcomers(key, flight)
    }
  }
}
