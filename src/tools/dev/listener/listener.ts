import { once } from 'node:events'
import { createServer, type RequestListener, type Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { explainListenError } from '../../../cli/listen-error.js'
import { SERVER_SETTINGS } from '../../../settings/service.js'

/** The one address that callers know. It outlives every reload, and so do their connections. */
export class Listener {
  readonly #handler: RequestListener
  readonly #onListening: (port: number) => void
  #servers: Server[] = []
  #asked: number | undefined

  constructor(handler: RequestListener, onListening: (port: number) => void) {
    this.#handler = handler
    this.#onListening = onListening
  }

  /** Moves only if `port` is not the one that was last asked for. */
  async listenOn(port: number): Promise<void> {
    if (port === this.#asked) return
    const first = await this.#open('127.0.0.1', port).catch(explainListenError('PORT'))
    const bound = (first.address() as AddressInfo).port
    // `localhost` may mean either, and a machine may have no IPv6.
    const second = await this.#open('::1', bound).catch(() => undefined)
    for (const server of this.#servers) server.close()
    this.#servers = second ? [first, second] : [first]
    this.#asked = port
    this.#onListening(bound)
  }

  async #open(host: string, port: number): Promise<Server> {
    // The limits on a request's time are those of the server behind.
    const options = { requestTimeout: 0, keepAliveTimeout: SERVER_SETTINGS.keepAliveTimeoutMs.fallback }
    const server = createServer(options, this.#handler).listen({ host, port, backlog: 4096 })
    await once(server, 'listening')
    return server
  }
}
