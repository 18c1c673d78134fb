import type { Socket } from 'node:net'
import { hasHeader, withoutHeaders } from '../../policy/call.js'
import { loginOf } from '../../settings/kinds.js'
import type { ResponseHeaders } from './response-headers.js'
import { Client, type Connector, methodOf } from './undici.js'

/** An HTTP proxy. Calls to an http origin are handed to it whole, and those to an https origin pass through a tunnel. */
export class OutboundProxy {
  readonly origin: string
  readonly connect: Connector
  readonly #login: string[]
  readonly #timeoutMs: number

  constructor(proxyUrl: string, connect: Connector, timeoutMs: number) {
    const url = new URL(proxyUrl)
    this.origin = url.origin
    // undici would name the host of the call in the handshake.
    this.connect = (options, callback) => connect({ ...options, servername: undefined }, callback)
    this.#login = loginHeaderOf(url)
    this.#timeoutMs = timeoutMs
  }

  /** A call's headers, for when it is handed over whole. */
  headersFor(target: URL, headers: readonly string[]): string[] {
    return [
      ...(hasHeader(headers, 'host') ? [] : ['host', target.host]),
      ...(this.#login.length > 0 ? withoutHeaders(headers, /^proxy-authorization$/) : headers),
      ...this.#login,
      // A proxy's own cache would outlast an invalidation, and could give one caller's answer to another.
      ...(hasHeader(headers, 'cache-control') ? [] : ['cache-control', 'no-cache, no-store']),
    ]
  }

  /** Makes `secure` shake hands within a tunnel to `target`. */
  tunnelled(target: URL, secure: Connector): Connector {
    const authority = `${target.hostname}:${target.port || 443}`
    return (options, callback) => {
      this.#tunnelTo(authority)
        .then((httpSocket) => secure({ ...options, httpSocket }, callback))
        // With no code: after some of its own, undici would connect again and again.
        .catch((error: NodeJS.ErrnoException) => {
          const cause = error.message || error.code
          callback(new Error(`the proxy at ${this.origin} gave no tunnel: ${cause}`), null)
        })
    }
  }

  async #tunnelTo(authority: string): Promise<Socket> {
    const client = new Client(this.origin, { connect: this.connect, headersTimeout: this.#timeoutMs })
    try {
      const headers = ['host', authority, ...this.#login]
      const { statusCode, socket } = await methodOf(
        client,
        'connect',
      )({ origin: this.origin, path: authority, headers })
      if (statusCode >= 200 && statusCode < 300) return socket as Socket
      socket.on('error', () => {}).destroy()
      throw new Error(`status ${statusCode}`)
    } finally {
      void client.destroy()
    }
  }
}

export function loginHeaderOf(url: URL): string[] {
  if (!url.username && !url.password) return []
  return ['proxy-authorization', `Basic ${Buffer.from(loginOf(url)!).toString('base64')}`]
}

/**
 * Words that name the proxy, if it gave this refusal of a call to `url` itself. Only 407 and RFC 9209 say so; the two
 * usual proxies sign their own pages. Within a tunnel, it gives none.
 */
export function proxysRefusalOf(
  { url, proxyUrl }: { url: string; proxyUrl: string | undefined },
  status: number,
  headers: Pick<ResponseHeaders, 'get'>,
): string | undefined {
  if (!proxyUrl || !url.startsWith('http:')) return undefined
  const isOwn =
    status === 407 ||
    /;\s*error=/.test(headers.get('proxy-status') ?? '') ||
    /^(squid|tinyproxy)\b/i.test(headers.get('server') ?? '')
  return isOwn ? ` from the proxy at ${new URL(proxyUrl).origin}` : undefined
}
