import type { SecureContext } from 'node:tls'
import type { Dispatcher } from 'undici'
import { memoized } from '../../util/memoized.js'
import { Connection } from './connection.js'
import { OutboundProxy } from './outbound-proxy.js'
import type { Peer, TlsContexts } from './tls-contexts.js'
import { buildConnector, type Connector, Pool } from './undici.js'

interface ConnectionOptions {
  readonly peer: Peer
  readonly tls: TlsContexts | undefined
  readonly proxyUrl: string | undefined
  readonly connectMs: number
  readonly limits: { concurrency: number; maxHeaderBytes: number; connectionTtlMs: number }
}

/** A bounded pool of kept-alive connections to the origin of `target`, directly or through a proxy. */
export function openPool(
  target: URL,
  { peer, tls, proxyUrl, connectMs, limits }: ConnectionOptions,
): Dispatcher {
  const poolOf = (origin: string, connect: Connector) =>
    new Pool(origin, {
      factory: (url, options) => new Connection(url, { ...options, connect }, limits.connectionTtlMs),
      connect,
      connections: limits.concurrency,
      maxHeaderSize: limits.maxHeaderBytes,
      keepAliveMaxTimeout: limits.connectionTtlMs,
      // The timeout policy covers both, and more exactly.
      headersTimeout: 0,
      bodyTimeout: 0,
    })
  const connectorFor = (to: Peer) => {
    const connect = connectorTo(to, tls, connectMs)
    return peer === 'issuer' ? inBackground(connect) : connect
  }
  const direct = connectorFor(peer)
  if (!proxyUrl) return poolOf(target.origin, direct)

  const proxy = new OutboundProxy(proxyUrl, connectorFor('proxy'), connectMs)
  if (target.protocol === 'https:') return poolOf(target.origin, proxy.tunnelled(target, direct))
  // Many proxies give tunnels to port 443 alone.
  const pool = poolOf(proxy.origin, proxy.connect)
  const dispatch = pool.dispatch.bind(pool)
  pool.dispatch = ({ path, headers, ...rest }, handler) =>
    dispatch(
      { ...rest, path: target.origin + path, headers: proxy.headersFor(target, headers as string[]) },
      handler,
    )
  return pool
}

function connectorTo(peer: Peer, tls: TlsContexts | undefined, timeout: number): Connector {
  const plain = buildConnector({ timeout })
  if (!tls) return plain
  // One for each context, since a connector resumes sessions, and a resumed session keeps its old certificate.
  const secure = memoized((secureContext: SecureContext) => buildConnector({ timeout, secureContext }))
  return (options, callback) =>
    (options.protocol === 'https:' ? secure(tls.current(peer)) : plain)(options, callback)
}

/** A token request may outlive the client that began it, but must not keep the process alive. Its waiting calls do. */
function inBackground(connect: Connector): Connector {
  return (options, callback) =>
    connect(options, (...result) => {
      result[1]?.unref()
      callback(...result)
    })
}
