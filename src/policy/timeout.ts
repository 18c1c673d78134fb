import { UpstreamFailure } from './upstream-failure.js'
import type { Policy } from './policy.js'

/**
 * One deadline over queueing, connecting, retries, headers and body. It answers by itself, whatever the socket does.
 * For an upload it counts from the last bytes that the upstream took.
 */
export const timeout: Policy = (next, { name, settings }) => {
  const { origin } = new URL(settings.url)
  return (call, done) => {
    const { timeoutMs = settings.timeoutMs } = call.operation
    const expire = () => {
      const leftMs = call.upload ? timeoutMs - call.upload.silentMs() : 0
      if (leftMs >= 1) return void (timer = setTimeout(expire, leftMs))
      cancel(true)
      done(new UpstreamFailure(name, 'timeout', `${origin} gave no answer within ${timeoutMs} ms`))
    }
    let timer = setTimeout(expire, timeoutMs)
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
