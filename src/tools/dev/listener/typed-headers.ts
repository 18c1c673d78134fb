import type { IncomingMessage } from 'node:http'
import { isSameOrigin } from './local-callers.js'

const PREFIX = 'x-playground-'
/** These frame the request, or tie it to its report. */
const NOT_REPLACED = ['content-length', 'transfer-encoding', 'x-request-id']

/**
 * The request's names and values in turn. A page may not set `Cookie`, `Origin` or `User-Agent`, so the playground sends
 * what was typed under a prefix, and it takes the place of the browser's own here.
 */
export function withTypedHeaders(request: IncomingMessage): string[] {
  if (!isSameOrigin(request)) return request.rawHeaders
  const typed = Object.entries(request.headers).flatMap(([name, value]) => {
    const meant = name.slice(PREFIX.length)
    return name.startsWith(PREFIX) && meant && !NOT_REPLACED.includes(meant) ? [[meant, String(value)]] : []
  })
  const gone = typed.flatMap(([name]) => [name, PREFIX + name])
  const own = request.rawHeaders.filter(
    (_, index, all) => !gone.includes(all[index - (index % 2)]!.toLowerCase()),
  )
  return [...own, ...typed.flat()]
}
