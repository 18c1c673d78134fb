import { maskAll } from './secrets.js'

const EXCERPT_LENGTH = 200
/** Enough to know a secret that starts within the excerpt, even if it is escaped. */
const SEARCHED_BYTES = 8 * EXCERPT_LENGTH

/** The start of a body, to end a line of the log with. Each secret is masked, and each word of one. */
export function excerptOf(bytes: Buffer | undefined, secrets: readonly string[]): string {
  if (!bytes?.length) return ''
  // Without its zeros, UTF-16 can be searched and read.
  const text = bytes.toString('utf8', 0, SEARCHED_BYTES).replaceAll('\0', '')
  return `: ${maskAll(text, secrets, EXCERPT_LENGTH)}`
}

/** Broken JSON is not quoted: it would show the very fields that the schema drops. */
export function looksLikeJson(bytes: Buffer): boolean {
  return /[[{]\s*["[{]/.test(bytes.toString('latin1', 0, EXCERPT_LENGTH))
}
