import qs from 'qs'
import { Problem } from '../response/problem.js'

export const MAX_DEPTH = 5
export const MAX_VALUES = 1000

const WELL_FORMED = /^[^[]+(?:\[[^[\]]*\])+$/

/**
 * Nests the values of names such as `filter[status]` and `tag[]`. A list comes out as a record of its positions,
 * since only a schema can tell `sort[0]` from `quantity[101]`.
 */
export function nest(label: string, flat: Record<string, unknown>): Record<string, unknown> {
  let count = 0
  for (const [name, value] of Object.entries(flat)) {
    const refuse = (why: string) => new Problem(400, `${label} ${name.slice(0, 100)} ${why}.`)
    count += Array.isArray(value) ? value.length : 1
    if (count > MAX_VALUES) throw refuse(`passes the limit of ${MAX_VALUES} values with brackets`)
    if (name.includes('[') && !WELL_FORMED.test(name)) throw refuse('has brackets that do not pair up')
    if (name.split('[').length - 1 > MAX_DEPTH) throw refuse(`nests deeper than ${MAX_DEPTH} levels`)
    const whole = [...name.matchAll(/\[(?!\])/g)]
      .map(({ index }) => name.slice(0, index))
      .find((start) => Object.hasOwn(flat, start))
    if (whole) throw refuse(`is a part of ${whole.slice(0, 100)}, which is also given whole`)
    // In `sort[][field]`, nothing says which members belong to one item.
    if (name.includes('[][')) {
      throw refuse(`needs the position of each item, as in ${name.slice(0, 100).replace('[]', '[0]')}`)
    }
  }
  return qs.parse(flat as Record<string, string>, { depth: MAX_DEPTH, arrayLimit: 0, plainObjects: true })
}
