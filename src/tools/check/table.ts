import type { Static } from 'typebox'
import { Type } from '../../schema/typebox.js'

/** `null` where it depends on a `source()` function, which is not run. */
const Status = Type.Union([Type.Integer(), Type.Null()])

/** What a route's caller gets. */
const Outcome = Type.Object({
  status: Status,
  /** The fields that hold a default. */
  degraded: Type.Optional(Type.Array(Type.String())),
  /** Of a stream that has begun: the status of the error line that ends it. */
  endsIn: Type.Optional(Status),
  /** The operations that are called more than when nothing fails: fallbacks, and writes that undo others. */
  alsoCalls: Type.Optional(Type.Array(Type.String())),
})

const OperationRow = Type.Object({
  /** 0 if it has `only`. */
  calls: Type.Integer(),
  /** Set if longer lists mean more calls. */
  perItem: Type.Optional(Type.Enum(['has a batch form', 'no batch form'])),
  /** What it takes to be called, such as another's failure. Its outcomes include that. */
  only: Type.Optional(Type.String()),
  outage: Outcome,
  notFound: Outcome,
  /** Where another kind of outage, or the failure of one call alone, makes a difference. */
  but: Type.Optional(Type.Record(Type.String(), Outcome)),
})

const RouteTable = Type.Object({
  /** When nothing fails. */
  healthy: Outcome,
  longestChain: Type.Array(Type.String()),
  operations: Type.Record(Type.String(), OperationRow),
})

/** What `--json` prints and `--expect` reads. Routes go by their method and path. */
export const TABLE = Type.Object({ routes: Type.Record(Type.String(), RouteTable) })

export type Outcome = Static<typeof Outcome>
export type OperationRow = Static<typeof OperationRow>
export type RouteTable = Static<typeof RouteTable>
export type Table = Static<typeof TABLE>

/** For a stream that breaks off, that of its last line. 0 if it is not known. */
export function finalStatusOf({ status, endsIn }: Outcome): number {
  return endsIn ?? status ?? 0
}

export function isProblem(outcome: Outcome): boolean {
  return finalStatusOf(outcome) >= 400
}

export function inWords({ status, degraded, endsIn, alsoCalls }: Outcome): string {
  const calls = alsoCalls?.length ? `, calls ${alsoCalls.join(' and ')}` : ''
  const defaults = degraded?.length ? ` degraded: ${degraded.join(', ')}` : ''
  return `${status ?? '?'}${defaults}${endsIn === undefined ? '' : `, ends in ${endsIn ?? '?'}`}${calls}`
}
