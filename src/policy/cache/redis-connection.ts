import type { Log } from '../../util/log.js'

const PROBE_INTERVAL_MS = 250
const MAX_OWED_COMMANDS = 10_000

/** A Redis connection that never makes anyone wait long and never fails: in trouble it answers `undefined`. */
export interface RedisConnection {
  send(command: string[]): Promise<unknown>
  /** For a command that must not be lost: if Redis misses it, it is sent again before Redis is next used. */
  insist(command: string[]): Promise<void>
  close(): Promise<void>
}

export async function connectRedis(url: string, timeoutMs: number, log: Log): Promise<RedisConnection> {
  const { createClient } = await import('@redis/client')
  const client = createClient({
    url,
    disableOfflineQueue: true,
    socket: { reconnectStrategy: PROBE_INTERVAL_MS },
  })
  const owed = new Map<string, string[]>()
  let state: 'starting' | 'up' | 'down' = 'starting'
  let probing = false

  function markDown(reason: string) {
    if (state !== 'down') log.warn({ reason }, 'Redis is not answering; reads go to the upstreams')
    state = 'down'
  }

  async function probe() {
    if (state === 'up' || probing || !client.isReady) return
    probing = true
    try {
      const began = performance.now()
      await client.ping()
      if (performance.now() - began > timeoutMs) return
      for (const [key, command] of owed) {
        await client.sendCommand(command)
        if (owed.get(key) === command) owed.delete(key)
      }
      if (owed.size > 0) return
      state = 'up'
      log.info({}, 'Redis is in use as the cache')
    } catch (error) {
      markDown((error as Error).message)
    } finally {
      probing = false
    }
  }

  function send(command: string[]): Promise<unknown> {
    if (state !== 'up') return Promise.resolve(undefined)
    return new Promise((resolve) => {
      let answered = false
      const giveUp = (reason: string) => {
        if (!answered) markDown(reason)
        resolve(undefined)
      }
      // One more turn first: after a pause of our own, the reply may be waiting unread.
      const timer = setTimeout(() => setImmediate(giveUp, `no answer within ${timeoutMs} ms`), timeoutMs)
      client
        .sendCommand(command)
        .then(
          (reply) => {
            answered = true
            resolve(reply)
          },
          (error: Error) => giveUp(error.message),
        )
        .finally(() => clearTimeout(timer))
    })
  }

  client.on('error', (error: NodeJS.ErrnoException) => markDown(error.message || String(error.code)))
  const prober = setInterval(() => void probe(), PROBE_INTERVAL_MS).unref()
  // A Redis that is there is used from the first request; one that is not delays the start only briefly.
  await new Promise<void>((resolve) => {
    setTimeout(resolve, PROBE_INTERVAL_MS)
    client
      .connect()
      .then(probe)
      .then(resolve, () => resolve())
  })

  return {
    send,
    async insist(command) {
      if ((await send(command)) !== undefined) return
      if (owed.size < MAX_OWED_COMMANDS) owed.set(command[1]!, command)
      else log.warn({}, 'Redis missed a cache invalidation; the entry stays until it expires')
    },
    async close() {
      clearInterval(prober)
      // Replies come in order, so this waits for what was sent before.
      await send(['PING'])
      state = 'down'
      if (client.isOpen) client.destroy()
    },
  }
}
