/** `failed` is surely not made. A write that is in progress, or is being undone, is `unknown`. */
export const WRITE_OUTCOMES = ['made', 'failed', 'unknown', 'undone'] as const
export type WriteOutcome = (typeof WRITE_OUTCOMES)[number]

/** What a problem says of one or more writes. */
export interface WriteEntry {
  readonly upstream: string | null
  readonly operation: string | null
  readonly outcome: WriteOutcome
  /** Only if it stands for several. */
  readonly count?: number
}

/** One write of a request. It is plain data, with no body or credential, so it can be logged or stored as it is. */
export interface Write extends WriteEntry {
  outcome: WriteOutcome
  /** The idempotency key that it was sent with. */
  key?: string
  /** It undoes another write, whose outcome tells of both. */
  readonly isUndo?: boolean
  /** Its step has `undo: null`. */
  isHarmless?: boolean
  /** It was made, and an undo of it has begun. */
  hasUndo?: boolean
  /** The `moment()` at which its outcome became known. */
  endedAt?: number
}

/** A `source()` may be named after data. Past this many different names, the rest are counted without one. */
const MAX_NAMES = 32

let moments = 0

/** A number that is greater at each call. A clock could give two events the same time. */
export function moment(): number {
  return ++moments
}

/** Counts the writes that have the same name and outcome together. */
export function entriesOf(writes: readonly Write[]): WriteEntry[] {
  const byName = new Map<string, Write[]>()
  for (const write of writes) {
    if (write.isUndo) continue
    const own = JSON.stringify([write.upstream, write.operation])
    const name = byName.has(own) || byName.size < MAX_NAMES ? own : '[null,null]'
    if (!byName.has(name)) byName.set(name, [])
    byName.get(name)!.push(write)
  }
  return [...byName].flatMap(([name, named]) => {
    const [upstream, operation] = JSON.parse(name) as [string | null, string | null]
    return WRITE_OUTCOMES.flatMap((outcome) => {
      const count = named.reduce((sum, one) => sum + (one.outcome === outcome ? (one.count ?? 1) : 0), 0)
      return count === 0 ? [] : { upstream, operation, outcome, ...(count > 1 && { count }) }
    })
  })
}

export function isMade({ outcome }: WriteEntry): boolean {
  return outcome === 'made'
}

/** Whether its effect is there, or may be. */
export function mayStand({ outcome }: WriteEntry): boolean {
  return outcome === 'made' || outcome === 'unknown'
}

/** An undone write counts: an upstream would take its repeat, under the same key, for the write that it has made. */
export function mayHaveWritten(entries: readonly WriteEntry[]): boolean {
  return entries.some(({ outcome }) => outcome !== 'failed')
}
