import { CORRELATION_HEADERS } from './correlation-headers.js'

const EXCERPT_LENGTH = 200
const HARMLESS = ['accept', 'accept-language', 'content-type', 'user-agent', ...CORRELATION_HEADERS]

/**
 * The start of a body, to end a line of the log with. Every header value that may be a credential is masked,
 * and each word of it, such as a bare token.
 */
export function excerptOf(bytes: Buffer | undefined, sentHeaders: readonly string[]): string {
  if (!bytes?.length) return ''
  const values = sentHeaders.filter(
    (value, index) => index % 2 === 1 && value && !HARMLESS.includes(sentHeaders[index - 1]!),
  )
  const words = values.flatMap((value) => value.split(/[\s=;,"]+/)).filter((word) => word.length >= 3)
  // Long enough to hold whole a secret that starts within the excerpt.
  const text = bytes.toString('utf8', 0, 4 * EXCERPT_LENGTH + Buffer.byteLength(values.join('')))
  const shown = text.slice(0, EXCERPT_LENGTH).split('')
  for (const secret of new Set([...values, ...words])) {
    for (let at = text.indexOf(secret); at >= 0 && at < shown.length; at = text.indexOf(secret, at + 1)) {
      shown.fill('*', at, at + secret.length)
    }
  }
  return `: ${shown.join('')}`
}

/** Broken JSON is not quoted: it would show the very fields that the schema drops. */
export function looksLikeJson(bytes: Buffer): boolean {
  return /[[{]\s*["[{]/.test(bytes.toString('latin1', 0, EXCERPT_LENGTH))
}
