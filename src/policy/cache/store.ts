import type { Answer, Call } from '../call.js'

export interface CacheEntry {
  /** Stripped and checked. Readers get copies. */
  readonly value: unknown
  /** By the wall clock, which replicas share. */
  readonly storedAt: number
  readonly next: Answer['next']
  readonly headers: Answer['headers']
}

/** Marks the moment of a lookup. An entry stored with a stamp from before an invalidation is never served. */
export type Stamp = number | string | undefined

/** Never fails: a store in trouble finds nothing. */
export interface CacheStore {
  /** `found` may be called before this returns. */
  get(call: Call, found: (entry: CacheEntry | undefined, stamp: Stamp) => void): void
  set(call: Call, stamp: Stamp, entry: CacheEntry): void
  delete(call: Call): void
  /** Drops every caller's entry for the resource. */
  invalidate(resource: string): Promise<void>
}
