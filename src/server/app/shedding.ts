import type { FastifyInstance } from 'fastify'
import type { ServerSettings } from '../../settings/service.js'
import { BraidProblem } from '../response/problem.js'

const overloaded = (why: string) =>
  new BraidProblem(503, `Braid is overloaded: ${why}.`, { headers: { 'retry-after': '1' } })

/** Refuses requests to `app` that could not be served in time. The probes live outside it, and still answer. */
export async function shedOverload(
  app: FastifyInstance,
  settings: ServerSettings,
  traffic: { readonly inFlight: number },
) {
  const { maxConcurrentRequests, maxEventLoopDelayMs } = settings
  app.addHook('onRequest', (_request, _reply, done) => {
    if (traffic.inFlight <= maxConcurrentRequests) done()
    else done(overloaded(`${maxConcurrentRequests} requests are in progress`))
  })
  if (maxEventLoopDelayMs === 0) return
  await app.register(import('@fastify/under-pressure'), {
    maxEventLoopDelay: maxEventLoopDelayMs,
    pressureHandler() {
      throw overloaded(`its event loop is more than ${maxEventLoopDelayMs} ms behind`)
    },
  })
}
