import { Pool } from 'undici'
import { NOTHING_TO_CANCEL, type Send, UpstreamFailure } from '../policy/policy.js'
import type { UpstreamSettings } from '../settings/upstream.js'
import { Exchange, type Wire } from './exchange.js'

/** The bottom of an upstream's chain: a bounded pool of kept-alive connections. */
export class Transport {
  readonly #wire: Wire
  readonly #retiring = new Set<Pool>()
  #pool: Pool | undefined
  #renewal: NodeJS.Timeout | undefined
  #closed = false

  constructor(name: string, settings: UpstreamSettings, keepHeaders: readonly string[]) {
    const { origin } = new URL(settings.url)
    this.#wire = {
      name,
      origin,
      settings,
      keepHeaders: keepHeaders.map((header) => header.toLowerCase()),
      abandoned: 0,
    }
  }

  readonly send: Send = (call, done) => {
    const wire = this.#wire
    // undici cannot withdraw a call that has no socket yet, so those pile up while an upstream accepts none.
    if (wire.abandoned >= wire.settings.concurrency + wire.settings.queue || this.#closed) {
      const why = this.#closed ? 'Braid is stopping' : `${wire.origin} is accepting no connections`
      done(new UpstreamFailure(wire.name, 'unavailable', `not called: ${why}`))
      return NOTHING_TO_CANCEL
    }
    const exchange = new Exchange(wire, call, done)
    const { path, body, headers, operation } = call
    const request = {
      path,
      method: operation.method,
      headers: headers as string[],
      body,
      idempotent: !operation.isWrite,
    }
    ;(this.#pool ?? this.#openPool()).dispatch(request, exchange)
    return () => exchange.cancel()
  }

  async close(): Promise<void> {
    this.#closed = true
    clearTimeout(this.#renewal)
    await Promise.all([this.#pool, ...this.#retiring].map(async (pool) => pool?.destroy()))
  }

  // A busy connection would never look its host up again, so the whole pool is renewed in time.
  // undici's clientTtl does it by connection, but reads the clock for each of them on every call.
  #openPool(): Pool {
    const { concurrency, timeoutMs, connectionTtlMs } = this.#wire.settings
    const pool = new Pool(this.#wire.origin, {
      connections: concurrency,
      connectTimeout: timeoutMs,
      // The timeout policy covers both, and more exactly.
      headersTimeout: 0,
      bodyTimeout: 0,
    })
    this.#renewal = setTimeout(() => {
      this.#pool = undefined
      this.#retiring.add(pool)
      pool.close(() => this.#retiring.delete(pool))
    }, connectionTtlMs).unref()
    return (this.#pool = pool)
  }
}
