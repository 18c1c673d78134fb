import { loginOf } from '../../settings/kinds.js'
import type { UpstreamSettings } from '../../settings/upstream.js'
import { CORRELATION_HEADERS } from './correlation-headers.js'
import { loginHeaderOf } from './outbound-proxy.js'

const HARMLESS = ['accept', 'accept-language', 'content-type', 'user-agent', ...CORRELATION_HEADERS]
/** Another fixed header may name a tenant or a host, which a challenge has good reason to repeat. */
const CREDENTIAL = /auth|key|token|secret|pass|cookie|session|signature|credential/
/** So many characters in a row are no coincidence. */
const RUN = 8
const STRIDE = 4
const ESCAPES =
  /(?:%[\da-f]{2})+|\\u[\da-f]{4}|\\[/"\\]|&#x[\da-f]{1,4};|&#\d{1,5};|&(?:amp|lt|gt|quot|apos);/gi
const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }

/** Each value that may be a credential, of a list of header names and values in turn. */
export function secretsInHeaders(headers: readonly string[]): string[] {
  return headers.filter((value, index) => index % 2 === 1 && value && !HARMLESS.includes(headers[index - 1]!))
}

/** Those of its settings that an upstream may have seen. */
export function credentialsIn({ headers, query, proxyUrl }: UpstreamSettings): string[] {
  const parameters = Object.values(query).flat().map(String)
  const proxy = proxyUrl ? new URL(proxyUrl) : undefined
  const login = proxy ? secretsInHeaders(loginHeaderOf(proxy)) : []
  return [
    ...Object.entries(headers).flatMap(([name, value]) => (value && CREDENTIAL.test(name) ? value : [])),
    ...parameters.filter((value) => value.length >= 3),
    ...(login.length > 0 ? [...login, ...loginOf(proxy!)!.split(':').filter(Boolean)] : []),
  ]
}

/** Masks each long run that `text` shares with a secret, and so also a secret that is cut short. */
export function maskRuns(text: string, secrets: readonly string[]): string {
  return masked(text, [], secrets, Infinity)
}

/** Masks short secrets too, and each word of one, at the risk of masking an innocent word. */
export function maskAll(text: string, secrets: readonly string[], maxLength: number): string {
  return masked(text, [...secrets, ...wordsOf(secrets)], secrets, maxLength)
}

/** An upstream escapes what it repeats as a URL, JSON or HTML does. So a text that holds a secret is shown unescaped. */
function masked(
  text: string,
  wholes: readonly string[],
  secrets: readonly string[],
  maxLength: number,
): string {
  const long = wordsOf(secrets)
    .filter((word) => word.length >= RUN)
    .map((word) => folded(unescaped(word)))
  if (wholes.length + long.length === 0) return text.slice(0, maxLength)
  const plain = unescaped(text)
  const searched = folded(plain)
  const start = plain.slice(0, maxLength)
  const shown = start.split('')
  for (const whole of new Set(wholes.map((one) => folded(unescaped(one))))) {
    for (let at = searched.indexOf(whole); at >= 0; at = searched.indexOf(whole, at + 1)) {
      shown.fill('*', at, at + whole.length)
    }
  }
  const isShared = (from: number, to: number) => {
    const part = searched.slice(from, to)
    return to <= plain.length && long.some((word) => word.includes(part))
  }
  // An outage makes thousands of these a second, so what several runs have in common is looked for first.
  for (let first = 0; first < start.length; first += STRIDE) {
    if (!isShared(first + STRIDE - 1, first + RUN)) continue
    for (let at = first; at < first + STRIDE; at++) if (isShared(at, at + RUN)) shown.fill('*', at, at + RUN)
  }
  const result = shown.join('')
  // Escapes only lengthen a text, so its start holds nothing that was not searched.
  return result === start ? text.slice(0, maxLength) : result
}

/** Such as a bare token. */
function wordsOf(secrets: readonly string[]): string[] {
  return secrets.flatMap((value) => value.split(/[\s=;,"]+/)).filter((word) => word.length >= 3)
}

/** Of the same length, with the differences gone that a form's encoding or a change of case makes. */
function folded(text: string): string {
  // In lower case, that one letter would be two.
  return text.replaceAll('İ', 'i').toLowerCase().replaceAll(' ', '+')
}

function unescaped(text: string): string {
  // An escape may have been escaped again.
  for (let round = 0; round < 3; round++) text = text.replace(ESCAPES, characterOf)
  return text
}

function characterOf(escape: string): string {
  if (escape.startsWith('%')) return Buffer.from(escape.replaceAll('%', ''), 'hex').toString()
  const [, hex, decimal] = /^(?:\\u|&#x)([\da-f]+)|^&#(\d+)/i.exec(escape) ?? []
  if (hex || decimal) return String.fromCharCode(hex ? parseInt(hex, 16) : Number(decimal))
  return ENTITIES[escape.slice(1, -1).toLowerCase()] ?? escape.slice(1)
}
