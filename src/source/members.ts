import { isPlainRecord } from '../util/is-record.js'
import { describe } from '../util/misuse.js'
import { assemble, type Success } from './runtime/outcome.js'
import { isLazy } from './source.js'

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

/** A source within a finished value was never run. If it was meant as a guard, dropping it would let the data out. */
export function expectNoSourceIn(value: unknown, name: string): void {
  const values = new Set([value])
  for (const inner of values) {
    if (isLazy(inner)) {
      throw new TypeError(
        `${name} holds a source that was never run; use flatMap for map, zip for a record or a list, and toArray for a stream`,
      )
    }
    if (Array.isArray(inner) || isPlainRecord(inner)) {
      for (const member of Object.values(inner)) values.add(member)
    }
  }
}
