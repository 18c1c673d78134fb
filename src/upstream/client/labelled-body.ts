import qs from 'qs'
import { parseJson } from '../../schema/json.js'
import { isRecord } from '../../util/is-record.js'

const LINES = /ndjson|jsonl|json-seq/
const FORM = 'application/x-www-form-urlencoded'

/** Writes a JSON body in the form that its `Content-Type` promises, or refuses to send it under that label. */
export function bodyAsLabelled(owner: string, json: string, contentType: string): string {
  const type = contentType.split(';')[0]!.trim().toLowerCase()
  if (type.includes('json') && !LINES.test(type)) return json
  const value = parseJson(json)
  const [, charset = 'utf-8'] = /;\s*charset="?([\w-]+)/i.exec(contentType) ?? []
  if (!/^utf-?8$/i.test(charset) && (/^utf/i.test(charset) || Buffer.byteLength(json) !== json.length)) {
    throw new TypeError(`The body of ${owner} cannot be written in ${charset}; Braid writes UTF-8`)
  }
  if (typeof value === 'string') return value
  if (type === FORM && isRecord(value)) return formOf(value)
  // Some APIs take JSON as text/plain, or under a type of their own.
  const isOther =
    type === FORM || /^multipart\/|[/+](xml|csv)$/.test(type) || (LINES.test(type) && Array.isArray(value))
  if (!isOther) return json
  throw new TypeError(`The body of ${owner} cannot be written as ${type}; give it as a string`)
}

/** A list repeats its name, as a browser's form does. Records need brackets, and then so do the lists around them. */
function formOf(record: Record<string, unknown>): string {
  const pairs = Object.entries(record).map(([name, value]) => {
    const isFlat = [value].flat().every((item) => typeof item !== 'object' || item === null)
    return qs.stringify({ [name]: value }, { arrayFormat: isFlat ? 'repeat' : 'indices', format: 'RFC1738' })
  })
  return pairs.filter(Boolean).join('&')
}
