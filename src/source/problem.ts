import { isPlainRecord } from '../util/is-record.js'
import { describe } from '../util/misuse.js'

/**
 * An error as the caller sees it (RFC 9457). Thrown by any function of a route, it is the answer: no default hides it.
 * `members` stand beside the standard ones, and replace none of them.
 *
 * @example
 * seats.free(id).map((free) => {
 *   if (free < wanted) throw new Problem(409, 'There are not enough seats.', { free })
 * })
 */
export class Problem extends Error {
  override readonly name = 'Problem'
  readonly status: number
  readonly members: Readonly<Record<string, unknown>>

  constructor(status: number, detail: string, members: object = {}) {
    if (!isErrorStatus(status)) {
      throw new TypeError(`A problem's status is from 400 to 599; received ${describe(status)}`)
    }
    if (typeof detail !== 'string') {
      throw new TypeError(`A problem's detail is a string; received ${describe(detail)}`)
    }
    if (!isPlainRecord(members)) {
      throw new TypeError(
        `A problem's members are a record, such as { errors }; received ${describe(members)}`,
      )
    }
    // Made by the thousand when shedding load, and its stack is never shown.
    const { stackTraceLimit } = Error
    Error.stackTraceLimit = 0
    super(detail)
    Error.stackTraceLimit = stackTraceLimit
    this.status = status
    this.members = members
  }
}

export function isErrorStatus(status: number): boolean {
  return Number.isInteger(status) && status >= 400 && status <= 599
}

/** Taken for a value, a refusal would count as success. */
export function expectNoProblem(user: string, value: unknown): void {
  if (value instanceof Problem) throw new TypeError(`${user} gave a Problem as its value; throw it instead`)
}

/** A copy whose cause goes to the log. The route may keep its own for many requests. */
export function causedBy({ status, message, members }: Problem, cause: unknown): Problem {
  return Object.assign(new Problem(status, message, members), { cause })
}
