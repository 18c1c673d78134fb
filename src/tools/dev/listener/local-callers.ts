import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'

const LOOPBACK = /^(([a-z\d-]+\.)*localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?$/i

/** A site that has pointed its own name at this machine still sends that name. */
export function hasLocalHost({ headers }: IncomingMessage): boolean {
  return LOOPBACK.test(headers.host ?? '')
}

/** From the playground itself, or from no page at all. */
export function isSameOrigin(request: IncomingMessage): boolean {
  const { origin, host } = request.headers
  return hasLocalHost(request) && (origin === undefined || origin === `http://${host}`)
}

/** The origin of a page on this machine, such as that of a frontend's dev server. */
export function localOriginOf({ headers: { origin } }: IncomingMessage): string | undefined {
  return LOOPBACK.test(origin?.replace(/^https?:\/\//, '') ?? '') ? origin : undefined
}

/** Lets `origin` read the answer, unless the route's own headers come to say otherwise. */
export function allowOrigin(response: ServerResponse, origin: string): void {
  response.setHeader('access-control-allow-origin', origin)
  response.setHeader('access-control-allow-credentials', 'true')
  response.setHeader('timing-allow-origin', origin)
}

/** With credentials, `*` exposes nothing, so each header is named. */
export function exposed(headers: OutgoingHttpHeaders): OutgoingHttpHeaders {
  return {
    'access-control-expose-headers': Object.keys(headers).join(', '),
    ...headers,
    vary: [headers.vary ?? [], 'Origin'].flat().join(', '),
  }
}

/** Answers the request if it is a preflight, and says whether it was. */
export function answeredPreflight({ method, headers }: IncomingMessage, response: ServerResponse): boolean {
  const asked = headers['access-control-request-method']
  if (method !== 'OPTIONS' || !asked) return false
  response.writeHead(204, {
    'access-control-allow-methods': asked,
    'access-control-allow-headers': headers['access-control-request-headers'] ?? '',
  })
  response.end()
  return true
}
