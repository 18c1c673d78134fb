import Fastify from 'fastify'
import { API } from './api.js'

export const MOODS = ['healthy', 'slow', 'frozen', 'failing'] as const

export type Mood = (typeof MOODS)[number]
export type ServiceName = keyof typeof API

export interface DemoServices {
  /** The settings that point Braid at them. */
  readonly env: Record<string, string>
  /** How each behaves; the playground changes it. */
  readonly moods: Record<ServiceName, Mood>
  close(): Promise<void>
}

const DELAYS_MS = { user: 100, order: 150, product: 200 }
const SLOW_MS = 900

/** Starts the three services on loopback: on `firstPort` and the two after it, or on any free ports. */
export async function startDemoServices(firstPort = 0): Promise<DemoServices> {
  const moods: DemoServices['moods'] = { user: 'healthy', order: 'healthy', product: 'healthy' }
  const env: Record<string, string> = {}
  const closers: (() => Promise<void>)[] = []

  for (const [index, name] of (Object.keys(API) as ServiceName[]).entries()) {
    const app = Fastify({ forceCloseConnections: true, routerOptions: { maxParamLength: 4096 } })
    app.addHook('preHandler', (_, reply, done) => {
      const mood = moods[name]
      if (mood === 'frozen') return
      const answer =
        mood === 'failing' ? () => void reply.code(500).send({ error: 'failing on purpose' }) : done
      setTimeout(answer, mood === 'slow' ? SLOW_MS : DELAYS_MS[name])
    })
    API[name](app)
    const port = firstPort && firstPort + index
    env[`${name.toUpperCase()}_SERVICE_URL`] = await app.listen({ host: '127.0.0.1', port, backlog: 4096 })
    closers.push(() => app.close())
  }
  return { env, moods, close: async () => void (await Promise.all(closers.map((close) => close()))) }
}
