import type { FastifyInstance, FastifyReply } from 'fastify'
import type { RequestState } from '../request/request-state.js'
import { cutOff } from './cut-off.js'

/**
 * A feed may never end, so an app that closes cannot wait for it. It is cut off, which tells its reader to ask again
 * elsewhere. Returns the function that is to be called for each of its requests.
 */
export function cutOffFeedsAtClose(app: FastifyInstance): (reply: FastifyReply, state: RequestState) => void {
  const open = new Set<FastifyReply>()
  app.addHook('preClose', (done) => {
    for (const reply of open) cutOff(reply, 'Braid is stopping')
    done()
  })
  return (reply, state) => {
    open.add(reply)
    state.closeWhenOver(() => open.delete(reply))
  }
}
