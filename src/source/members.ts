import { isPlainRecord } from '../util/is-record.js'
import { describe } from '../util/misuse.js'
import { assemble, type Success } from './runtime/outcome.js'

/** Records and tuples alike. The `[]` makes TypeScript infer a tuple where it would infer an array. */
export type Members<Member = unknown> = readonly Member[] | [] | { readonly [name: string]: Member }

/** The names of a record's members (none for a tuple), and the members in order. */
export function membersOf(
  user: string,
  members: unknown,
): { names: string[] | undefined; values: unknown[] } {
  if (Array.isArray(members)) return { names: undefined, values: [...(members as unknown[])] }
  if (!isPlainRecord(members)) {
    throw new TypeError(`${user} expects one record or one array; received ${describe(members)}`)
  }
  return { names: Object.keys(members), values: Object.values(members) }
}

/** Puts results back in the shape that their members came in. */
export function joinMembers<T>(
  names: readonly string[] | undefined,
  parts: readonly Success<unknown>[],
): Success<T> {
  const value = names
    ? Object.fromEntries(names.map((name, index) => [name, parts[index]!.value]))
    : parts.map((part) => part.value)
  return assemble(value as T, parts, names)
}
