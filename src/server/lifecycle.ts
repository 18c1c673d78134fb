import { setTimeout } from 'node:timers/promises'
import type { FastifyInstance } from 'fastify'
import type { Registry } from 'prom-client'
import type { ServerSettings } from '../settings/service.js'
import { Problem } from './problem.js'

const SWEEP_MS = 100

/** Adds the probes and `/metrics`. Returns the function that stops the app without losing a request. */
export function manageLifecycle(
  app: FastifyInstance,
  { shutdownDelayMs }: ServerSettings,
  registry: Registry,
  traffic: { readonly inFlight: number },
) {
  let isStopping = false
  const hidden = { schema: { hide: true } }

  app.get(
    '/healthz',
    hidden,
    (_, reply) => void reply.header('cache-control', 'no-store').send({ status: 'ok' }),
  )
  // Independent of the upstreams: taking every replica out for one of them would turn defaults into an outage.
  app.get('/readyz', hidden, (_, reply) => {
    if (isStopping) throw new Problem(503, 'Braid is stopping.')
    void reply.header('cache-control', 'no-store').send({ status: 'ok' })
  })
  app.get('/metrics', hidden, (_, reply) => {
    reply.type(registry.contentType)
    return registry.metrics()
  })

  // Tells a gateway to drop each connection after its answer, so that none is closed under a new request.
  app.addHook('onSend', (_request, reply, _payload, done) => {
    if (isStopping) reply.header('connection', 'close')
    done()
  })

  // Fastify waits for the first address of `localhost` only.
  app.addHook('onClose', async () => {
    while (traffic.inFlight > 0) await setTimeout(SWEEP_MS)
  })

  return async function stop(): Promise<void> {
    isStopping = true
    await setTimeout(shutdownDelayMs)
    // Node would wait for a connection that has never sent a request, and for one that a stream kept alive.
    const sweeper = setInterval(() => traffic.inFlight === 0 && app.server.closeAllConnections(), SWEEP_MS)
    try {
      await app.close()
    } finally {
      clearInterval(sweeper)
    }
  }
}
