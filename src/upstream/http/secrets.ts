import { loginOf } from '../../settings/kinds.js'
import type { UpstreamSettings } from '../../settings/upstream.js'
import { CORRELATION_HEADERS } from './correlation-headers.js'
import { loginHeaderOf } from './outbound-proxy.js'

const HARMLESS = ['accept', 'accept-language', 'content-type', 'user-agent', ...CORRELATION_HEADERS]
/** So many characters in a row are no coincidence. */
const RUN = 8

/** Each value that may be a credential, of a list of header names and values in turn. */
export function secretsInHeaders(headers: readonly string[]): string[] {
  return headers.filter((value, index) => index % 2 === 1 && value && !HARMLESS.includes(headers[index - 1]!))
}

/** Those of its settings that an upstream may have seen, in the forms in which they travel. */
export function secretsIn({ headers, query, proxyUrl }: UpstreamSettings): string[] {
  const parameters = Object.values(query).flat().map(String)
  const proxy = proxyUrl ? new URL(proxyUrl) : undefined
  const login = proxy ? secretsInHeaders(loginHeaderOf(proxy)) : []
  return [
    ...secretsInHeaders(Object.entries(headers).flat()),
    ...[...parameters, ...parameters.map(encodeURIComponent)].filter((value) => value.length >= 3),
    ...(login.length > 0 ? [...login, ...loginOf(proxy!)!.split(':').filter(Boolean)] : []),
  ]
}

/** The words of each secret, such as a bare token. */
export function wordsOf(secrets: readonly string[]): string[] {
  return secrets.flatMap((value) => value.split(/[\s=;,"]+/)).filter((word) => word.length >= 3)
}

/** Masks each long run that `text` shares with a secret, and so also a secret that is cut short or escaped in places. */
export function maskRuns(text: string, secrets: readonly string[]): string {
  const words = wordsOf(secrets).flatMap((word) => (word.length >= RUN ? word.toLowerCase() : []))
  if (words.length === 0) return text
  const shown = text.split('')
  for (let at = 0; at + RUN <= text.length; at++) {
    const run = text.slice(at, at + RUN).toLowerCase()
    if (words.some((word) => word.includes(run))) shown.fill('*', at, at + RUN)
  }
  return shown.join('')
}
