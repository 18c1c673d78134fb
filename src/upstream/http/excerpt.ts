import { maskRuns, wordsOf } from './secrets.js'

const EXCERPT_LENGTH = 200

/** The start of a body, to end a line of the log with. Each secret is masked, and each word of one. */
export function excerptOf(bytes: Buffer | undefined, secrets: readonly string[]): string {
  if (!bytes?.length) return ''
  // Long enough to hold whole a secret that starts within the excerpt.
  const text = bytes.toString('utf8', 0, 4 * EXCERPT_LENGTH + Buffer.byteLength(secrets.join('')))
  const shown = maskRuns(text.slice(0, EXCERPT_LENGTH), secrets).split('')
  for (const secret of new Set([...secrets, ...wordsOf(secrets)])) {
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
