import { NOTHING_TO_CANCEL, type Send } from '../../../policy/call.js'
import { UpstreamFailure } from '../../../policy/upstream-failure.js'
import type { Issuer } from './issuer.js'
import type { Token, TokenListener } from './token-keeper.js'
import { TokenError } from './token-request.js'

/**
 * Gives each try the service token, and repeats a read once if that is refused. It stands below every policy, so the
 * wait counts against the call's timeout, a failure counts as an outage, and no cache key holds a token.
 */
export function withServiceToken(next: Send, upstream: string, issuer: Issuer): Send {
  const { keeper, ask, address } = issuer

  function failureOf({ message, status = 500 }: TokenError): UpstreamFailure {
    return new UpstreamFailure(upstream, 'unavailable', `not called: no token from ${address}: ${message}`, {
      transient: status >= 500 || status === 429,
      retryAfterMs: keeper.pauseMs,
    })
  }

  return (call, done) => {
    let cancel = NOTHING_TO_CANCEL
    let refused: { token: Token; failure: UpstreamFailure } | undefined

    const sendWith: TokenListener = (token) => {
      if (token instanceof TokenError) return done(failureOf(token))
      if (token === refused?.token) return done(refused.failure)
      cancel = next(
        { ...call, headers: () => [...call.headers(), 'authorization', token.header] },
        (result) => {
          if (!(result instanceof UpstreamFailure && result.details.refusesToken) || refused) {
            return done(result)
          }
          const mayHaveAnother = keeper.noteRefusal(token, ask)
          if (!mayHaveAnother || call.operation.isWrite || call.upload) return done(result)
          refused = { token, failure: result }
          keeper.get(ask, sendWith)
        },
      )
    }

    keeper.get(ask, sendWith)
    return (timedOut) => {
      if (keeper.forget(sendWith) && timedOut) issuer.noteTimeout()
      cancel(timedOut)
    }
  }
}
