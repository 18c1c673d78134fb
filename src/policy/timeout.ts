import { UpstreamFailure } from './call.js'
import type { Policy } from './policy.js'

/** One deadline over queueing, connecting, retries, headers and body. It answers by itself, whatever the socket does. */
export const timeout: Policy = (next, { name, settings: { timeoutMs, url } }) => {
  const { origin } = new URL(url)
  return (call, done) => {
    const timer = setTimeout(() => {
      cancel(true)
      done(new UpstreamFailure(name, 'timeout', `${origin} gave no answer within ${timeoutMs} ms`))
    }, timeoutMs)
    const cancel = next(call, (result) => {
      clearTimeout(timer)
      done(result)
    })
    return (timedOut) => {
      clearTimeout(timer)
      cancel(timedOut)
    }
  }
}
