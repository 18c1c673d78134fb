import type Qs from 'qs'
import { lazyPackage } from '../../util/lazy-package.js'
import { isRecord } from '../../util/is-record.js'
import { BadParameter } from './bad-inputs.js'
import type { Parameter } from './parameter.js'

const qs = lazyPackage<typeof Qs>('qs')

type Values = Record<string, unknown>

export const MAX_DEPTH = 5
const MAX_VALUES = 1000

const WELL_FORMED = /^[^[]+(?:\[[^[\]]*\])+$/
const POSITION = /^\d+$/

/** Gathers the values of names such as `filter[status]` and `tag[]` under the declared parameter that they are parts of. */
export function nestBrackets(given: Values, root: Parameter): Values {
  let parts: Values | undefined
  for (const name in given) {
    const at = name.indexOf('[')
    if (at > 0 && !root.names.has(name) && root.names.has(name.slice(0, at))) {
      ;(parts ??= {})[name] = given[name]
    }
  }
  if (!parts) return given
  checkNames(parts, given)
  // With no room for lists, each comes out as a record of positions. Only a schema can tell `sort[0]` from `quantity[101]`.
  const nested = qs().parse(parts as Record<string, string>, {
    depth: MAX_DEPTH,
    arrayLimit: 0,
    plainObjects: true,
  })
  const others = Object.entries(given).filter(([name]) => !Object.hasOwn(parts, name))
  const gathered = Object.entries(nested).map(([name, value]) => [name, withLists(value, root.member(name))])
  return Object.fromEntries([...others, ...gathered]) as Values
}

function checkNames(parts: Values, given: Values): void {
  let count = 0
  for (const [name, value] of Object.entries(parts)) {
    const refuse = (why: string) => new BadParameter(name, why)
    count += Array.isArray(value) ? value.length : 1
    if (count > MAX_VALUES) throw refuse(`passes the limit of ${MAX_VALUES} values with brackets`)
    if (!WELL_FORMED.test(name)) throw refuse('has brackets that do not pair up')
    const starts = [...name.matchAll(/\[/g)].map(({ index }) => name.slice(0, index))
    if (starts.length > MAX_DEPTH) throw refuse(`nests deeper than ${MAX_DEPTH} levels`)
    // Never merged: the whole may be a hook's, put there to overrule the caller.
    const whole = starts.find((start) => Object.hasOwn(given, start))
    if (whole) throw refuse(`is a part of ${whole.slice(0, 100)}, which is also given whole`)
    // In `sort[][field]`, nothing says which members belong to one item.
    if (name.includes('[][')) {
      throw refuse(`needs the position of each item, as in ${name.slice(0, 100).replace('[]', '[0]')}`)
    }
  }
}

function withLists(value: unknown, parameter: Parameter): unknown {
  if (!isRecord(value)) return value
  const keys = Object.keys(value)
  const isKeyed = parameter.takesRecord && !parameter.takesList && keys.some((key) => parameter.declares(key))
  if (isKeyed || keys.length === 0 || !keys.every((key) => POSITION.test(key))) {
    return Object.fromEntries(keys.map((key) => [key, withLists(value[key], parameter.member(key))]))
  }
  const items = Object.values(value).map((item) => withLists(item, parameter.item))
  // That is how qs writes an empty list.
  return items.length === 1 && items[0] === '' ? [] : items
}
