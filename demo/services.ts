import Fastify from 'fastify'
import { API } from './api.js'

export const MOODS = ['healthy', 'slow', 'frozen', 'failing'] as const

export type Mood = (typeof MOODS)[number]
type ServiceName = keyof typeof API

export interface DemoServices {
  /** The settings that point Braid at them. */
  readonly env: Record<string, string>
  /** How each behaves; the playground changes it. */
  readonly moods: Record<ServiceName, Mood>
  close(): Promise<void>
}

const DELAYS_MS = { user: 100, order: 150, product: 200 }
const SLOWER_BY_MS = 700

/** Starts the three services on loopback: on `firstPort` and the two after it, or on any free ports. */
export async function startDemoServices(firstPort = 0): Promise<DemoServices> {
  const moods: DemoServices['moods'] = { user: 'healthy', order: 'healthy', product: 'healthy' }
  const env: Record<string, string> = {}
  const closers: (() => Promise<void>)[] = []

  for (const [index, name] of (Object.keys(API) as ServiceName[]).entries()) {
    const app = Fastify({ forceCloseConnections: true, routerOptions: { maxParamLength: 4096 } })
    app.addHook('preHandler', (_, reply, done) => {
      // Read after the delay, so that a change of mood also reaches the calls in flight.
      setTimeout(() => {
        if (moods[name] === 'healthy') done()
        else if (moods[name] === 'slow') setTimeout(done, SLOWER_BY_MS)
        else if (moods[name] === 'failing') void reply.code(500).send({ error: 'failing on purpose' })
      }, DELAYS_MS[name])
    })
    API[name](app)
    const port = firstPort && firstPort + index
    env[`${name.toUpperCase()}_SERVICE_URL`] = await app.listen({ host: '127.0.0.1', port, backlog: 4096 })
    closers.push(() => app.close())
  }
  return { env, moods, close: async () => void (await Promise.all(closers.map((close) => close()))) }
}
