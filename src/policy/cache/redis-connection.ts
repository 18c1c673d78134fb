import type { Log } from '../../util/log.js'
import { RedisLink } from './redis-link.js'

const RETRY_MS = 250
const HEARTBEAT_MS = 1000
/** A connection that is silent for this long, or for the timeout if that is more, is replaced. */
const SILENCE_MS = 2000
const FULL_WARNING_MS = 60_000
const MAX_OWED_CHANGES = 10_000
/** A write that changes nothing, but which a replica refuses. */
const PROBE = ['SET', 'braid:v1:probe', '', 'XX']
export const MISSED = 'Redis missed a cache invalidation; the entry stays until it expires'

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

  function markUp() {
    if (state === 'closed') return
    state = 'up'
    log.info({}, 'Redis is in use as the cache')
  }

  function replaceLink(error: unknown) {
    if (state === 'closed') return
    markDown(error)
    dropLink()
  }

  function dropLink() {
    link?.drop()
    link = undefined
  }

  /** Gives the function that sends on the link, which it makes if there is none. */
  async function connected(): Promise<Parameters<Change>[0]> {
    const current = (link ??= new RedisLink(redis, url, markDown))
    await within(silenceMs, current.ready)
    return (command) => within(silenceMs, current.send(command))
  }

  /** Runs for as long as the connection is open. After a failover, the primary is found by connecting anew. */
  async function watch(): Promise<void> {
    try {
      const ask = await connected()
      const began = performance.now()
      await ask(PROBE).catch((error: Error) => {
        if (!isOutOfMemory(error) && !error.message.startsWith('NOPERM')) throw error
      })
      if (state !== 'up' && performance.now() - began <= timeoutMs) {
        while (owed.size > 0) await payOwed(ask)
        markUp()
      }
    } catch (error) {
      replaceLink(error)
    }
    if (state !== 'closed') {
      timer = setTimeout(() => void watch(), state === 'up' ? HEARTBEAT_MS : RETRY_MS).unref()
    }
  }

  async function payOwed(ask: Parameters<Change>[0]): Promise<void> {
    for (const [key, change] of owed) {
      await change(ask)
      // Unless it has come to be owed anew meanwhile.
      if (owed.get(key) === change) owed.delete(key)
    }
  }

  async function sendOrFail(command: string[]): Promise<unknown> {
    if (state !== 'up') throw new Error('Redis is not in use')
    return within(timeoutMs, link!.send(command))
  }

  function send(command: string[]): Promise<unknown> {
    if (state !== 'up') return Promise.resolve(undefined)
    return sendOrFail(command).catch((error: unknown) => {
      // A refusal is of one command. If it means more, the heartbeat is refused too.
      if (!(error instanceof redis.ErrorReply)) markDown(error)
      else if (error.message.startsWith('READONLY')) replaceLink(error)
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
        else log.warn({ count: 1 }, MISSED)
      }
    },
    async close() {
      // Replies come in order, so this waits for what was sent before.
      await send(['PING'])
      state = 'closed'
      clearTimeout(timer)
      dropLink()
      if (owed.size === 0) return
      await connected()
        .then(payOwed)
        .catch(() => log.warn({ count: owed.size }, MISSED))
      dropLink()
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
