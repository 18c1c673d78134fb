import { stringifyJson } from '../../schema/json.js'
import { matches, type Snapshot, snapshotOf } from '../../util/snapshot.js'
import { toUtf8 } from '../../util/utf8.js'

/** Less JSON than this is as quickly written again. */
const MIN_KEPT_BYTES = 1024
/** A reference, and a number that it may point to. A snapshot's strings are counted as twice their JSON. */
const BYTES_PER_TOKEN = 16

interface Slot {
  kept: { readonly snapshot: Snapshot; readonly json: Buffer; readonly bytes: number } | undefined
  /** Since the last time that `kept` was of use. */
  misses: number
}

/**
 * The JSON of the fields that were last answered from one cache entry, since writing it is most of what a hit costs.
 * A route may do anything with its copy of the entry, so kept JSON is used only for a value that proves to be the same.
 */
export class JsonMemo {
  /** The size of the entry. */
  readonly entryBytes: number
  #bytes = 0
  readonly #slots = new Map<string, Slot>()
  readonly #reserve: (bytes: number) => boolean

  /** `reserve` asks the cache for room for so many bytes in all. */
  constructor(entryBytes: number, reserve: (bytes: number) => boolean) {
    this.entryBytes = entryBytes
    this.#reserve = reserve
  }

  /** The JSON of `value`, not to be changed. `place` names the field of a route that it is for. */
  jsonOf(place: string, value: unknown): Buffer | undefined {
    let slot = this.#slots.get(place)
    if (slot?.kept && matches(slot.kept.snapshot, value)) {
      slot.misses = 0
      return slot.kept.json
    }
    const text = stringifyJson(value) as string | undefined
    if (text === undefined) return undefined
    const json = toUtf8(text)
    if (json.length < MIN_KEPT_BYTES) return json
    if (!slot) this.#slots.set(place, (slot = { kept: undefined, misses: 0 }))
    // Ever more rarely, so that a field which differs for each caller costs next to nothing.
    if (++slot.misses > 1 && Number.isInteger(Math.log2(slot.misses))) this.#keep(slot, value, json)
    return json
  }

  #keep(slot: Slot, value: unknown, json: Buffer): void {
    const snapshot = snapshotOf(value)
    if (!snapshot) return
    const bytes = 3 * json.buffer.byteLength + BYTES_PER_TOKEN * snapshot.length
    const total = this.#bytes - (slot.kept?.bytes ?? 0) + bytes
    if (!this.#reserve(total)) return
    slot.kept = { snapshot, json, bytes }
    this.#bytes = total
  }
}
