import { atEndOfTurn } from '../util/turn.js'
import {
  type Batch,
  type BatchValues,
  type Call,
  type Cancel,
  type Result,
  UpstreamFailure,
  withValue,
} from './call.js'
import type { Policy } from './policy.js'
import { SharedCall } from './shared-call.js'

interface Lookup {
  readonly call: Call
  readonly done: (result: Result) => void
  /** Set once the lookup has been sent. */
  cancel: Cancel | undefined
  cancelled: boolean
}

/** Lookups by id made in one turn of the event loop, by any request with the same headers, become batch calls. */
export const batch: Policy = (next, { settings, basePath, counts }) => {
  if (!settings.batch) return next
  let gathered = new Map<string, Lookup[]>()

  function flush() {
    const groups = gathered
    gathered = new Map()
    for (const lookups of groups.values()) sendGroup(lookups[0]!.call.operation.batch!, lookups)
  }

  function sendGroup(form: Batch, lookups: Lookup[]) {
    const byId = new Map<string, Lookup[]>()
    for (const lookup of lookups) if (!lookup.cancelled) append(byId, lookup.call.id!, lookup)
    for (const { ids, path } of form.split(byId.keys(), basePath)) {
      // A batch that is refused at once may have made the callers of later ones leave.
      const members: Lookup[] = []
      for (const id of ids) for (const lookup of byId.get(id)!) if (!lookup.cancelled) members.push(lookup)
      if (members.length > 0) sendBatch(form, path, members, ids.length > 1)
    }
  }

  function sendBatch({ operation }: Batch, path: string, members: Lookup[], isMixed: boolean) {
    const shared = new SharedCall<Lookup>()
    let deadline = 0
    for (const lookup of members) {
      const place = shared.join(lookup)
      lookup.cancel = (timedOut) => shared.leave(place, timedOut)
      deadline = Math.max(deadline, lookup.call.deadline)
    }
    counts.batched += members.length
    shared.cancel = next({ ...members[0]!.call, operation, path, deadline, sentAt: undefined }, (result) =>
      shared.deliver((lookup) => {
        if (!(result instanceof UpstreamFailure)) {
          const value = (result.value as BatchValues)(lookup.call.id!)
          lookup.done(value instanceof UpstreamFailure ? value : withValue(result, value))
        } else if (isMixed && (result.kind === 'rejected' || result.kind === 'not-found')) {
          // One caller's odd id must not fail the others, so each asks alone.
          lookup.cancel = next(lookup.call, lookup.done)
        } else {
          lookup.done(result)
        }
      }),
    )
  }

  return (call, done) => {
    if (call.id === undefined) return next(call, done)
    if (gathered.size === 0) atEndOfTurn(flush)
    const lookup: Lookup = { call, done, cancel: undefined, cancelled: false }
    const { name } = call.operation
    append(gathered, call.variant === '' ? name : `${name}\n${call.variant}`, lookup)
    return (timedOut) => {
      lookup.cancelled = true
      lookup.cancel?.(timedOut)
    }
  }
}

function append<T>(lists: Map<string, T[]>, key: string, item: T) {
  const list = lists.get(key)
  if (list) list.push(item)
  else lists.set(key, [item])
}
