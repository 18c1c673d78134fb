import { isInteger, parse, stringify } from 'lossless-json'
import { isRecord } from '../util/is-record.js'

/** Input that cannot be read. The message goes after the name of what was read: "the body is not JSON". */
export class UnreadableError extends Error {}

/** Input that is unreadable only because it passes a limit. */
export class PastLimitError extends UnreadableError {}

const LONG_DIGITS = /\d{16}/
const LONG_INTEGER = /(?:^|[:,[])\s*-?\d{16,}(?![\d.eE])/
const [QUOTE, BACKSLASH, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = Buffer.from('"\\{}[]')

/** `JSON.parse` with a bound on nesting, and `bigint` for the integers that it would round. */
export function parseJson(text: string, maxDepth = Infinity): unknown {
  if (text.length > maxDepth && nestsDeeper(text, maxDepth)) {
    throw new PastLimitError(`nests deeper than ${maxDepth} levels`)
  }
  try {
    if (!LONG_DIGITS.test(text) || !LONG_INTEGER.test(text)) return JSON.parse(text)
    return parse(text, null, { parseNumber: exactNumber, onDuplicateKey: ({ newValue }) => newValue })
  } catch {
    // The parser's own message quotes the text, which may hold secrets.
    throw new UnreadableError('is not JSON')
  }
}

/** Gives `undefined` unless `text` is a JSON object. */
export function parseRecord(text: string): Record<string, unknown> | undefined {
  try {
    const parsed = parseJson(text)
    return isRecord(parsed) ? parsed : undefined
  } catch {
    return undefined
  }
}

/** `JSON.stringify` that writes a `bigint` as its digits. */
export function stringifyJson(value: unknown): string {
  try {
    return JSON.stringify(value)
  } catch {
    return stringify(value)!
  }
}

/** The number that `digits` spell. Past 20 digits it is no 64-bit integer, and a `bigint` would be slow to make. */
export function exactNumber(digits: string): number | bigint {
  const needsBigint =
    digits.length > 15 && digits.length <= 20 && isInteger(digits) && !Number.isSafeInteger(+digits)
  return needsBigint ? BigInt(digits) : Number(digits)
}

// Runs before parsing, which would first build every level in memory.
function nestsDeeper(text: string, maxDepth: number): boolean {
  let depth = 0
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code === QUOTE) at = endOfString(text, at)
    else if (code === CLOSE_BRACE || code === CLOSE_BRACKET) depth--
    else if ((code === OPEN_BRACE || code === OPEN_BRACKET) && ++depth > maxDepth) return true
  }
  return false
}

function endOfString(text: string, start: number): number {
  let at = start + 1
  for (; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code === QUOTE) break
    if (code === BACKSLASH) at++
  }
  return at
}
