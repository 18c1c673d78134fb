import { NOTHING_TO_CANCEL } from '../../../policy/call.js'
import type { Policy } from '../../../policy/policy.js'
import { UpstreamFailure } from '../../../policy/upstream-failure.js'
import { originOf } from '../../../upstream/client/instruments.js'

const UNASKED = /^playground-unasked-/

/** The playground sends a GET by itself, as on a reload. If that route turns out to write, the write is not made. */
export const refuseUnaskedWrites: Policy =
  (next, { name }) =>
  (call, done) => {
    if (!call.operation.isWrite || !UNASKED.test(originOf(call).caller.requestId)) return next(call, done)
    done(new UpstreamFailure(name, 'rejected', 'not called: the playground writes only when Send is pressed'))
    return NOTHING_TO_CANCEL
  }
