import { isIP } from 'node:net'
import type * as redis from '@redis/client'

/** One connection to Redis, which is never made again. It connects as it is created. */
export class RedisLink {
  /** Rejects if it cannot connect or sign in. */
  readonly ready: Promise<unknown>
  readonly #client
  readonly #abort = new AbortController()

  constructor({ createClient }: typeof redis, url: string, onError: (error: Error) => void) {
    const { protocol, hostname } = new URL(url)
    // Hosted services choose the database by the name in the TLS handshake.
    const tls = protocol === 'rediss:' &&
      !isIP(hostname.replace(/^\[|\]$/g, '')) && { tls: true as const, servername: hostname }
    this.#client = createClient({
      url,
      // Proxies and older servers know neither HELLO nor CLIENT SETINFO.
      RESP: 2,
      disableClientInfo: true,
      disableOfflineQueue: true,
      socket: { reconnectStrategy: false, signal: this.#abort.signal, ...tls },
    })
    this.#client.on('error', (error: Error) => this.#abort.signal.aborted || onError(error))
    this.ready = this.#client.connect()
  }

  send(command: string[]): Promise<unknown> {
    return this.#client.sendCommand(command)
  }

  /** Also while it is connecting. */
  drop(): void {
    if (this.#client.isOpen) this.#client.destroy()
    this.#abort.abort()
  }
}
