export const JSON_TYPE = 'application/json; charset=utf-8'
export const NDJSON = 'application/x-ndjson'

const STRICT = /(?:^|,)\s*handling\s*=\s*"?strict"?\s*(?:[,;]|$)/i

export function prefersStrict(prefer: string | string[] | undefined): boolean {
  return prefer !== undefined && STRICT.test(String(prefer))
}

/** Only when NDJSON is named, and is not liked less than JSON. */
export function prefersNdjson(accept: string | undefined): boolean {
  if (accept === undefined || !/ndjson/i.test(accept)) return false
  const quality = (type: string) => {
    const range = accept
      .toLowerCase()
      .split(',')
      .find((item) => item.split(';')[0]!.trim() === type)
    return range === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1)
  }
  return quality(NDJSON) > 0 && quality(NDJSON) >= quality('application/json')
}
