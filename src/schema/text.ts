import { isAscii, isUtf8 } from 'node:buffer'
import { fromUtf8 } from '../util/utf8.js'
import { UnreadableError } from './json.js'

const CHARSET = /;\s*charset\s*=\s*"?([^\s";]+)/i
// Bytes beyond ASCII under that label would be read as windows-1252, though they are nearly always UTF-8.
const UTF8_LABELS = /^(utf-?8|(us-)?ascii)$/i
const UTF8_MARK_BYTES = 3

// Node 20 reads windows-1252 as ISO 8859-1 in some releases; these are the 32 places where they differ.
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ'

/** Decodes by the byte-order mark, else by the charset of `contentType`, else as UTF-8. Never garbles. */
export function decodeText(bytes: Buffer, contentType?: { toString(): string }): string {
  if (isPlainAscii(bytes)) return bytes.toString('latin1')
  const charset = charsetOf(bytes, contentType)
  if (UTF8_LABELS.test(charset)) {
    if (!isUtf8(bytes)) throw new UnreadableError('is not valid utf-8')
    return fromUtf8(markedCharset(bytes) ? bytes.subarray(UTF8_MARK_BYTES) : bytes)
  }
  let decoder
  try {
    decoder = new TextDecoder(charset, { fatal: true })
  } catch {
    throw new UnreadableError(`declares the unknown charset ${charset.slice(0, 40)}`)
  }
  try {
    const text = decoder.decode(bytes)
    if (decoder.encoding !== 'windows-1252') return text
    return text.replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252[char.charCodeAt(0) - 0x80]!)
  } catch {
    throw new UnreadableError(`is not valid ${decoder.encoding}`)
  }
}

/** Whether `decodeText` takes these bytes for valid UTF-8. */
export function readsAsUtf8(bytes: Buffer, contentType?: { toString(): string }): boolean {
  return isPlainAscii(bytes) || (UTF8_LABELS.test(charsetOf(bytes, contentType)) && isUtf8(bytes))
}

/** It reads the same in every charset but the wide ones, which have a zero among the first two bytes. */
function isPlainAscii(bytes: Buffer): boolean {
  return bytes[0] !== 0 && bytes[1] !== 0 && isAscii(bytes) && !bytes.includes(0x1b)
}

function charsetOf(bytes: Buffer, contentType: { toString(): string } | undefined): string {
  return markedCharset(bytes) ?? CHARSET.exec(contentType?.toString() ?? '')?.[1] ?? 'utf-8'
}

/** Like `decodeText`, for a document that may be XML, whose first line names its charset if no header does. */
export function decodeDocument(bytes: Buffer, contentType?: { toString(): string }): string {
  const [, own] = /^<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)/.exec(bytes.toString('latin1', 0, 200)) ?? []
  // One that could be read so far is not in UTF-16, whatever it says.
  return decodeText(
    bytes,
    own && !/^utf/i.test(own) ? `${contentType?.toString()};charset=${own}` : contentType,
  )
}

/** From a byte-order mark, or from the zero byte beside an ASCII first character. */
export function markedCharset([first, second, third]: Buffer): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8'
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be'
  return undefined
}
