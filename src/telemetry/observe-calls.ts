import { type Cancel, type Result, UpstreamFailure } from '../policy/call.js'

/** Runs `send`, and tells `onEnd` once how the call ended: `ok`, a failure's kind, or `cancelled`. */
export function observeCall(
  send: (done: (result: Result) => void) => Cancel,
  done: (result: Result) => void,
  onEnd: (outcome: string, failure?: UpstreamFailure) => void,
): Cancel {
  let ended = false
  const cancel = send((result) => {
    ended = true
    if (result instanceof UpstreamFailure) onEnd(result.kind, result)
    else onEnd('ok')
    done(result)
  })
  return (timedOut) => {
    if (!ended) onEnd(timedOut ? 'timeout' : 'cancelled')
    ended = true
    cancel(timedOut)
  }
}
