export const JSON_TYPE = 'application/json; charset=utf-8'
export const NDJSON = 'application/x-ndjson'
export const EVENT_STREAM = 'text/event-stream'

const STRICT = /(?:^|,)\s*handling\s*=\s*"?strict"?\s*(?:[,;]|$)/i
const READ_ONLY = /(?:^|,)\s*read-only\s*(?:[,;]|$)/i

export function prefersStrict(prefer: string | string[] | undefined): boolean {
  return prefer !== undefined && STRICT.test(String(prefer))
}

export function prefersReadOnly(prefer: string | string[] | undefined): boolean {
  return prefer !== undefined && READ_ONLY.test(String(prefer))
}

/** Only when NDJSON is named, and is not liked less than JSON. */
export function prefersNdjson(accept: string | undefined): boolean {
  if (accept === undefined || !/ndjson/i.test(accept)) return false
  const quality = qualityOf(NDJSON, accept)
  return quality > 0 && quality >= qualityOf('application/json', accept)
}

/** Only when events are liked more than both other formats, so that a caller who lists several keeps what it had. */
export function prefersEvents(accept: string | undefined): boolean {
  if (accept === undefined || !/event-stream/i.test(accept)) return false
  return (
    qualityOf(EVENT_STREAM, accept) >
    Math.max(qualityOf('application/json', accept), qualityOf(NDJSON, accept))
  )
}

function qualityOf(type: string, accept: string): number {
  const range = accept
    .toLowerCase()
    .split(',')
    .find((item) => item.split(';')[0]!.trim() === type)
  return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1)
}
