import type { Operation } from '../../policy/call.js'
import { isRecord } from '../../util/is-record.js'
import { valueAt } from '../../util/places.js'
import { looseName } from '../../util/spelling.js'

// A batch declares no paging, so the signs of it are known by their usual names. A false alarm only costs calls.
const GOES_ON = /next|more|cursor|continu|truncated|^after$/
const IS_LAST = /^(is)?last(page)?$/
const PAGE_COUNT = /^(total|num|nb|last)?pages?(count)?$/
const ROW_COUNT = /total|count$|^(items|numfound|nbhits)$/
const PAGE_SIZE = /^\$?(limit|perpage|pagesize|size|top|take|maxresults)$/
const MAX_DEPTH = 3

/** Tells whether a batch's answer shows any sign of having more rows than it holds at `items`. */
export function compileMoreRows(items: readonly string[], path: string): Operation['inspect'] {
  const parameters = [...new URLSearchParams(/\?(.*)/.exec(path)?.[1])]
  const limits = parameters.filter(([name]) => PAGE_SIZE.test(looseName(name).replace(/[[\]]/g, '')))

  return (json, headers) => {
    const rows = valueAt(json, items)
    const count = Array.isArray(rows) ? rows.length : isRecord(rows) ? Object.keys(rows).length : 0
    const isSign = (name: string, value: unknown, depth: number): boolean => {
      if (!value) return value === false && IS_LAST.test(name)
      if (value === rows) return false
      if (GOES_ON.test(name) && !isRecord(value)) return true
      if (isRecord(value)) {
        if (name === 'next') return true
        const members = depth < MAX_DEPTH ? Object.entries(value) : []
        return members.some(([key, inner]) => isSign(looseName(key), inner, depth + 1))
      }
      const number = Number(value)
      if (PAGE_COUNT.test(name)) return number > 1
      return ROW_COUNT.test(name) ? number > count : PAGE_SIZE.test(name) && number <= count
    }
    const total = headers.get('x-total-count') ?? /\/(\d+)$/.exec(headers.get('content-range') ?? '')?.[1]
    const isFull = total === undefined && limits.some(([, limit]) => +limit > 0 && count >= +limit)
    return { isPartial: Number(total) > count || isFull || isSign('', json, 0) }
  }
}
