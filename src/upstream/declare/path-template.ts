import { describe } from '../../util/misuse.js'
import { encodeValue, UnusableValueError } from '../http/url-encoding.js'

interface PathTemplate {
  /** The names in braces, in order. */
  readonly names: readonly string[]
  /** What stands before, between and after them. */
  readonly literals: readonly string[]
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
    literals,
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
