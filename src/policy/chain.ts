import { batch } from './batch.js'
import { breaker } from './breaker.js'
import { bulkhead } from './bulkhead.js'
import { cache } from './cache.js'
import type { Send } from './call.js'
import { hedge } from './hedge.js'
import type { Policy, PolicyContext } from './policy.js'
import { retry } from './retry.js'
import { share } from './share.js'
import { timeout } from './timeout.js'

/** Outermost first. docs/resilience.md gives the reason for each place. */
const ORDER: readonly { policy: Policy; alsoWrites?: true }[] = [
  { policy: cache },
  { policy: timeout, alsoWrites: true },
  { policy: share },
  { policy: batch },
  { policy: breaker, alsoWrites: true },
  { policy: retry },
  { policy: hedge },
  { policy: bulkhead, alsoWrites: true },
]

export function buildChain(transport: Send, upstream: PolicyContext): Send {
  let reads = transport
  let writes = transport
  for (const { policy, alsoWrites } of ORDER.toReversed()) {
    if (alsoWrites) reads = writes = policy(byKind(reads, writes), upstream)
    else reads = policy(reads, upstream)
  }
  return byKind(reads, writes)
}

function byKind(reads: Send, writes: Send): Send {
  return reads === writes ? reads : (call, done) => (call.operation.isWrite ? writes : reads)(call, done)
}
