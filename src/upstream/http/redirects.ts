import { type Call, NOTHING_TO_CANCEL, UpstreamFailure } from '../../policy/call.js'
import type { Policy } from '../../policy/policy.js'

const MAX_REDIRECTS = 5

/** The path and query of `url`, if it stays within `origin`. */
export function pathWithin(origin: string, url: string): string | undefined {
  const target = URL.canParse(url) ? new URL(url) : undefined
  return target?.origin === origin ? target.pathname + target.search : undefined
}

/** Follows a read's redirects. Never to another origin, where the call's credentials must not go. */
export const followRedirects: Policy = (next, { settings }) => {
  const { origin } = new URL(settings.url)
  return (first, done) => {
    let cancel = NOTHING_TO_CANCEL
    let redirects = 0

    function send(call: Call) {
      cancel = next(call, (result) => {
        const location = result instanceof UpstreamFailure ? result.details.location : undefined
        const path =
          location === undefined || call.operation.isWrite ? undefined : pathWithin(origin, location)
        if (path === undefined || redirects++ === MAX_REDIRECTS) done(result)
        else send({ ...call, path })
      })
    }

    send(first)
    return (timedOut) => cancel(timedOut)
  }
}
