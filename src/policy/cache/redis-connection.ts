import type { Log } from '../../util/log.js'
import { RedisLink } from './redis-link.js'

const RETRY_MS = 250
const HEARTBEAT_MS = 1000
/** A connection that is silent for this long, or for the timeout if that is more, is replaced. */
const SILENCE_MS = 2000
const FULL_WARNING_MS = 60_000
const MAX_OWED_CHANGES = 10_000
/** A write, which a replica refuses, but not one that needs memory, which a full Redis would refuse too. */
const PROBE = ['DEL', 'braid:probe']

/** A change that must not be lost, made through `send`. It may be made again, after a try whose answer never came. */
export type Change = (send: (command: string[]) => Promise<unknown>) => Promise<unknown>

/** A Redis connection that never makes anyone wait long and never fails: in trouble it answers `undefined`. */
export interface RedisConnection {
  send(command: string[]): Promise<unknown>
  /** If Redis misses the change to `key`, it is made again before Redis is next used. */
  insist(key: string, change: Change): Promise<void>
  close(): Promise<void>
}

export function isOutOfMemory(error: unknown): boolean {
  return error instanceof Error && error.message.startsWith('OOM')
}

export async function connectRedis(url: string, timeoutMs: number, log: Log): Promise<RedisConnection> {
  const redis = await import('@redis/client')
  const silenceMs = Math.max(SILENCE_MS, timeoutMs)
  const owed = new Map<string, Change>()
  let link: RedisLink | undefined
  let state: 'starting' | 'up' | 'down' | 'closed' = 'starting'
  let timer: NodeJS.Timeout | undefined
  let warnedOfFullAt = -Infinity

  function markDown(error: unknown) {
    if (state === 'down' || state === 'closed') return
    const { message, code } = error as NodeJS.ErrnoException
    log.warn({ reason: message || code }, 'Redis is not answering; reads go to the upstreams')
    state = 'down'
  }

  /** Runs for as long as the connection is open. After a failover, the primary is found by connecting anew. */
  async function watch(): Promise<void> {
    try {
      const current = (link ??= new RedisLink(redis, url, markDown))
      const ask = (command: string[]) => within(silenceMs, current.send(command))
      await within(silenceMs, current.ready)
      const began = performance.now()
      await ask(PROBE)
      if (state !== 'up' && performance.now() - began <= timeoutMs) await recover(ask)
    } catch (error) {
      markDown(error)
      link?.drop()
      link = undefined
    }
    if (state !== 'closed') {
      timer = setTimeout(() => void watch(), state === 'up' ? HEARTBEAT_MS : RETRY_MS).unref()
    }
  }

  async function recover(ask: Parameters<Change>[0]): Promise<void> {
    // Taken off the list first, so that a change which is owed anew meanwhile is made too.
    for (const [key, change] of owed) {
      owed.delete(key)
      await change(ask).catch((error: unknown) => {
        if (!owed.has(key)) owed.set(key, change)
        throw error
      })
    }
    if (state === 'closed') return
    state = 'up'
    log.info({}, 'Redis is in use as the cache')
  }

  async function sendOrFail(command: string[]): Promise<unknown> {
    if (state !== 'up') throw new Error('Redis is not in use')
    return within(timeoutMs, link!.send(command))
  }

  function send(command: string[]): Promise<unknown> {
    if (state !== 'up') return Promise.resolve(undefined)
    return sendOrFail(command).catch((error: unknown) => {
      // A refusal is of one command. If it means more, as READONLY does, the heartbeat is refused too.
      if (!(error instanceof redis.ErrorReply)) markDown(error)
      else if (isOutOfMemory(error) && performance.now() - warnedOfFullAt > FULL_WARNING_MS) {
        warnedOfFullAt = performance.now()
        log.warn({}, 'Redis is full; what it holds is still served, but nothing is added')
      }
    })
  }

  // A Redis that is there is used from the first request; one that is not delays the start only briefly.
  await within(RETRY_MS, watch()).catch(() => {})

  return {
    send,
    async insist(key, change) {
      try {
        await change(sendOrFail)
      } catch (error) {
        markDown(error)
        if (owed.size < MAX_OWED_CHANGES || owed.has(key)) owed.set(key, change)
        else log.warn({}, 'Redis missed a cache invalidation; the entry stays until it expires')
      }
    },
    async close() {
      // Replies come in order, so this waits for what was sent before.
      await send(['PING'])
      state = 'closed'
      clearTimeout(timer)
      link?.drop()
    },
  }
}

function within<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // One more turn first: after a pause of our own, the reply may be waiting unread.
    const timer = setTimeout(() => setImmediate(reject, new Error(`no answer within ${ms} ms`)), ms)
    void work.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
