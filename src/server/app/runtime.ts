import type { FastifyInstance } from 'fastify'
import type { Registry } from 'prom-client'
import type { Env } from '../../settings/setting.js'
import { Metrics } from '../../telemetry/metrics.js'
import { openTracing } from '../../telemetry/trace-export.js'
import { Clients } from '../../upstream/client/clients.js'
import type { Declaration } from '../../upstream/client/declaration.js'

/** Opens what routes need at run time, and closes it with `app`. */
export async function openRuntime(
  app: FastifyInstance,
  declarations: readonly Declaration[],
  env: Env,
  registry?: Registry,
) {
  const metrics = new Metrics()
  const tracing = await openTracing(env)
  const observers = tracing ? [tracing.traceCalls, metrics.countCalls] : [metrics.countCalls]
  const clients = await Clients.open(declarations, { env, log: app.log, observers })
  if (registry) metrics.publish(registry, () => clients.all())
  app.addHook('onClose', async () => {
    await clients.close()
    await tracing?.close()
  })
  return { clients, telemetry: { metrics, tracing } }
}
