import { isRecord } from './is-record.js'

/** What `value` holds along these members: `null` if the way ends in one, and else `undefined` if it breaks off. */
export function valueAt(value: unknown, names: readonly string[]): unknown {
  for (const name of names) {
    if (value === null) break
    value = isRecord(value) && Object.hasOwn(value, name) ? value[name] : undefined
  }
  return value
}

/** A copy of `value` that holds `inner` along these members. */
export function withValueAt(value: unknown, [name, ...rest]: readonly string[], inner: unknown): unknown {
  if (name === undefined) return inner
  const record = isRecord(value) ? value : {}
  return { ...record, [name]: withValueAt(record[name], rest, inner) }
}
