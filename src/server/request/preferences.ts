import type { FastifyReply, FastifyRequest } from 'fastify'
import { ReadOnlyMode } from '../../source/runtime/read-only.js'
import type { RequestContext } from '../../upstream/client/request-context.js'
import { prefersReadOnly, prefersStrict } from './negotiation.js'
import type { RequestState } from './request-state.js'

const WOULD_WRITE = 'This request would make a write, which Prefer: read-only forbids. Nothing was written.'

/** Acts on `Prefer`, and says so in `Preference-Applied`. */
export function applyPreferences(
  { headers }: FastifyRequest,
  reply: FastifyReply,
  { isReadOnly }: RequestState,
  context: RequestContext,
): void {
  const { prefer } = headers
  if (prefer === undefined && !isReadOnly) return
  context.strict = prefersStrict(prefer)
  if (isReadOnly || prefersReadOnly(prefer)) context.readOnly = new ReadOnlyMode(WOULD_WRITE)
  const applied = [context.strict && 'handling=strict', context.readOnly && 'read-only'].filter(Boolean)
  if (applied.length > 0) reply.header('preference-applied', applied.join(', '))
}
