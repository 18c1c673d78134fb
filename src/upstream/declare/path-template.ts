import { isRecord } from '../../util/is-record.js'
import { describe } from '../../util/misuse.js'

/** A value that has no place in a URL. It is data, perhaps an upstream's, so it is a failure and not a bug. */
export class UnusableValueError extends Error {}

export interface PathTemplate {
  /** The names in braces, in order. */
  readonly names: readonly string[]
  fill(values: readonly unknown[]): string
}

const PLACEHOLDER = /\{(\w+)\}/
const SAFE_LITERAL = /^[\w\-.~!$&'()*+,;=:@/?%[\]]*$/

/** Compiles `/orders/{id}/items?limit={limit}`. Each value becomes exactly one segment or one query value. */
export function compilePathTemplate(template: string): PathTemplate {
  const parts = String(template).split(PLACEHOLDER)
  const literals = parts.filter((_, index) => index % 2 === 0)
  const names = parts.filter((_, index) => index % 2 === 1)
  if (
    !literals[0]!.startsWith('/') ||
    !literals.every((literal) => SAFE_LITERAL.test(literal)) ||
    /\/:\w/.test(template)
  ) {
    throw new TypeError(
      `An operation's path is URL-encoded and reads like /users/{id}; received ${describe(template)}`,
    )
  }
  const firstInQuery = literals.findIndex((literal) => literal.includes('?'))

  return {
    names,
    fill(values) {
      let path = literals[0]!
      for (let index = 0; index < names.length; index++) {
        const text = encodeValue(names[index]!, values[index])
        // Encoding cannot help here: servers read %2E%2E as .. too.
        if ((text === '' || text === '.' || text === '..') && (firstInQuery < 0 || index < firstInQuery)) {
          throw new UnusableValueError(`${names[index]} is "${text}", which cannot be a path segment`)
        }
        path += text + literals[index + 1]!
      }
      return path
    },
  }
}

export function encodeValue(name: string, value: unknown): string {
  if (Number.isInteger(value) && Math.abs(value as number) < 1e21) return String(value)
  if (!['string', 'number', 'bigint', 'boolean'].includes(typeof value)) {
    throw new TypeError(`${name} must be a string, a number or a boolean; received ${describe(value)}`)
  }
  try {
    return encodeURIComponent(value as string)
  } catch {
    throw new UnusableValueError(`${name} is not well-formed Unicode`)
  }
}

/** Appends `query`, leaving out what is unset. */
export function withQuery(path: string, query: object): string {
  const pairs = Object.entries(query).flatMap(([name, value]) => pairsOf(name, value))
  return pairs.length === 0 ? path : `${path}${path.includes('?') ? '&' : '?'}${pairs.join('&')}`
}

/** A list of plain values repeats its name. The parts of anything deeper go in brackets: `filter[status]=open`. */
function pairsOf(name: string, value: unknown): string[] {
  if (value === undefined || value === null) return []
  const isNested = (inner: unknown) =>
    Array.isArray(inner) || (isRecord(inner) && inner.constructor === Object)
  if (Array.isArray(value) ? value.some(isNested) : isNested(value)) {
    return Object.entries(value).flatMap(([key, inner]) => pairsOf(`${name}[${key}]`, inner))
  }
  return [value].flat().map((item) => `${encodeValue(name, name)}=${encodeValue(name, item)}`)
}
