import { unescape } from 'node:querystring'
import type { Split } from './read-parameters.js'

/**
 * Splits the lists of the query in `url` at its commas. An encoded comma is part of an item, as in
 * `city=Portland%2C+OR&city=Oslo`. But `URLSearchParams` encodes the commas that join a list, so a lone value with
 * no other commas is split at those.
 */
export function splitAtCommas(url: string): Split {
  let pairs: ReturnType<typeof pairsOf> | undefined
  return (name, values, item) => {
    if (values.every((text) => !text.includes(',') || item.listed.includes(text))) return values
    pairs ??= pairsOf(url)
    // An app's own parser has made a list of `name[]`, whose items are whole.
    if (pairs.some(({ key }) => key.startsWith(`${name}[`))) return values
    const written = pairs.flatMap(({ key, text }) => (key === name ? (text ?? '') : []))
    // A hook may have changed them.
    const isAsWritten =
      written.length === values.length && written.every((text, at) => decode(text) === values[at])
    const isJoined = written.length === 1 && !written[0]!.includes(',')
    const mayHoldComma =
      item.takesText || item.listed.some((value) => typeof value === 'string' && value.includes(','))
    return mayHoldComma && isAsWritten && !isJoined
      ? written.flatMap((text) => text.split(',').map(decode))
      : values.flatMap((text) => text.split(','))
  }
}

/** Each name of the query, with its value as it was written, if it has one. */
export function pairsOf(url: string): { key: string; text: string | undefined }[] {
  const pairs = url.slice(url.indexOf('?') + 1).split('&')
  return pairs.map((pair) => {
    const [key = '', ...rest] = pair.split('=')
    return { key: decode(key), text: rest.length > 0 ? rest.join('=') : undefined }
  })
}

function decode(text: string): string {
  return unescape(text.replaceAll('+', ' '))
}
