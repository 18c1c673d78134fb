import { isDeepStrictEqual } from 'node:util'
import { ASK_ALONE, type BatchValues, type Operation } from '../../policy/call.js'
import { UpstreamFailure } from '../../policy/upstream-failure.js'
import { isRecord } from '../../util/is-record.js'
import { valueAt, withValueAt } from '../../util/places.js'
import { warnOnce } from '../../util/spelling.js'
import { encodeValue } from '../http/url-encoding.js'

export interface RowsForm {
  /** Where the rows are in a batch's answer, and where its id is in a row. */
  readonly items: readonly string[]
  readonly key: readonly string[]
  readonly many: boolean
  /** Where an id's rows are in the operation's own answer. */
  readonly envelope: readonly string[]
  /** As it would stand within an encoded id. */
  readonly separator: string | undefined
}

/** Ids are compared as they stand in a URL, so 7 and "7" are one. Each value is checked alone, for each who asks. */
export function indexRows(upstream: string, single: Operation, form: RowsForm, json: unknown): BatchValues {
  const invalid = (why: string) => new UpstreamFailure(upstream, 'invalid', why)
  const found = valueAt(json, form.items)
  const items = found === null ? [] : found
  const place = form.items.join('.') || 'the body'
  if (typeof items !== 'object') throw invalid(`${place} of a batch is neither a list nor keyed by id`)
  const { byId, anonymous } = group(items, form)
  const keyName = form.key.join('.')

  /** How many of the ids that were asked for it holds. */
  let known: number | undefined

  function askAlone(why: string) {
    warnOnce(`A batch of ${upstream}.${single.name} ${why}, so lookups are sent alone.`)
    return ASK_ALONE
  }

  return (id, { isPartial, asked }) => {
    const rows = byId.get(id)
    known ??= asked.filter((one) => byId.has(one)).length
    if (isPartial && (form.many || !rows)) return askAlone('has more pages, or is as long as its limit')
    // Its server may have taken the id for two.
    if (!rows && form.separator && id.includes(form.separator)) return ASK_ALONE
    if (!rows && isRecord(items) && byId.size > 0 && known === 0) {
      return invalid(
        `${place} of a batch is not a list, nor keyed by its ids; if it is an envelope, set items`,
      )
    }
    if (form.many && !isRecord(items) && (anonymous > 0 || byId.size > known)) {
      return askAlone(`holds rows whose ${keyName} is not among its ids`)
    }
    if (!form.many && !rows) {
      // An item with no id may be the very one that was asked for.
      return anonymous > 0
        ? invalid(`the batch holds an item with no ${keyName}`)
        : new UpstreamFailure(upstream, 'not-found', 'absent from the batch')
    }
    if (!form.many && rows!.some((row) => row !== rows![0] && !isDeepStrictEqual(row, rows![0]))) {
      return askAlone(`holds different rows with one ${keyName}, and does not say many`)
    }
    try {
      return single.read!(form.many ? withValueAt(undefined, form.envelope, rows ?? []) : rows![0])
    } catch (failure) {
      return failure
    }
  }
}

function group(items: object, { key, many }: RowsForm) {
  const byId = new Map<string, unknown[]>()
  let anonymous = 0
  const add = (id: unknown, rows: unknown[]) => {
    try {
      const text = encodeValue('An id', id)
      const known = byId.get(text)
      if (known) known.push(...rows)
      else byId.set(text, rows)
    } catch {
      anonymous++
    }
  }
  if (Array.isArray(items)) {
    for (const row of items as unknown[]) if (row !== null) add(valueAt(row, key), [row])
  } else {
    for (const [id, value] of Object.entries(items) as [string, unknown][]) {
      if (value !== null) add(id, many && Array.isArray(value) ? value : [value])
    }
  }
  return { byId, anonymous }
}
