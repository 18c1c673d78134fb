import { isRecord } from './is-record.js'

/** In a dotted path, the last item of a list. */
export const LAST_ITEM = '-1'

/** What `value` holds along these members: `null` if the way ends in one, and else `undefined` if it breaks off. */
export function valueAt(value: unknown, names: readonly string[]): unknown {
  for (const name of names) {
    if (value === null) break
    if (Array.isArray(value) && name === LAST_ITEM) value = value.at(-1)
    else value = isRecord(value) && Object.hasOwn(value, name) ? value[name] : undefined
  }
  return value
}

/** A copy of `value` that holds `inner` along these members. */
export function withValueAt(value: unknown, [name, ...rest]: readonly string[], inner: unknown): unknown {
  if (name === undefined) return inner
  const record = isRecord(value) ? value : {}
  return { ...record, [name]: withValueAt(record[name], rest, inner) }
}

/** Absent, false, 0, '', or a list or a record with nothing in it. */
export function isEmpty(value: unknown): boolean {
  return !value || (typeof value === 'object' && Object.keys(value).length === 0)
}
