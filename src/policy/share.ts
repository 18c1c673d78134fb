import { ownCopy } from '../source/copy.js'
import { Flight } from './flight.js'
import { keyOf, type Policy, type Result, UpstreamFailure } from './policy.js'

type SharedRead = Flight<(result: Result) => void>

/** Identical reads in flight become one call. */
export const share: Policy = (next, { settings, counts }) => {
  if (!settings.share) return next
  const joinable = new Map<string, SharedRead>()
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
      joinable.set(key, flight)
      flight.cancel = next(call, (result) => {
        closeToNewcomers(key, flight)
        // Only the last gets the original: a route may change its value before the next caller is served.
        flight.land((listener, isLast) =>
          listener(
            isLast || result instanceof UpstreamFailure
              ? result
              : { ...result, value: ownCopy(result.value) },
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
