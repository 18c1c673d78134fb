import type { Dispatcher } from 'undici'
import { UpstreamFailure } from '../../policy/upstream-failure.js'
import { NOTHING_TO_CANCEL, type Send } from '../../policy/call.js'
import type { UpstreamSettings } from '../../settings/upstream.js'
import { Exchange, type Endpoint } from './exchange.js'
import { Client, Pool } from './undici.js'

/** The bottom of an upstream's chain: a bounded pool of kept-alive connections. */
export class Transport {
  readonly endpoint: Endpoint
  readonly #pool: Dispatcher

  constructor(name: string, settings: UpstreamSettings, keepHeaders: readonly string[], connectMs: number) {
    const { origin } = new URL(settings.url)
    this.endpoint = {
      name,
      origin,
      settings,
      keepHeaders: keepHeaders.map((header) => header.toLowerCase()),
      abandoned: 0,
    }
    this.#pool = new Pool(origin, {
      factory: (url, options) => new AgeingClient(url, options, settings.connectionTtlMs),
      connections: settings.concurrency,
      maxHeaderSize: settings.maxHeaderBytes,
      connectTimeout: connectMs,
      keepAliveMaxTimeout: settings.connectionTtlMs,
      // The timeout policy covers both, and more exactly.
      headersTimeout: 0,
      bodyTimeout: 0,
    })
  }

  readonly send: Send = (call, done) => {
    const endpoint = this.endpoint
    // undici cannot withdraw a call that has no socket yet, so those pile up while an upstream accepts none.
    if (endpoint.abandoned >= endpoint.settings.concurrency + endpoint.settings.queue) {
      done(
        new UpstreamFailure(
          endpoint.name,
          'unavailable',
          `not called: ${endpoint.origin} is accepting no connections`,
        ),
      )
      return NOTHING_TO_CANCEL
    }
    const exchange = new Exchange(endpoint, call, done)
    const { path, headers, operation, upload } = call
    // undici takes any async iterable, though its types do not say so.
    const body = (upload ?? call.parts ?? call.body) as Dispatcher.DispatchOptions['body']
    this.#pool.dispatch(
      { path, method: operation.method, headers: headers(), body, idempotent: !operation.isWrite && !upload },
      exchange,
    )
    return () => exchange.cancel()
  }

  close(): Promise<void> {
    return this.#pool.destroy()
  }
}

/**
 * A connection that closes after its first call past a given age, since a busy one would never look its host up again.
 * undici's `clientTtl` does the same, but reads the clock for every connection of the pool on every call.
 */
class AgeingClient extends Client {
  #retiresAt = Infinity

  constructor(origin: URL, options: object, ttlMs: number) {
    super(origin, options)
    // Spread out, so that connections opened in one burst are not all renewed in another.
    this.on('connect', () => (this.#retiresAt = performance.now() + ttlMs * (1 - Math.random() / 2)))
    this.on('disconnect', () => (this.#retiresAt = Infinity))
  }

  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    return super.dispatch(
      performance.now() < this.#retiresAt ? options : { ...options, reset: true },
      handler,
    )
  }
}
