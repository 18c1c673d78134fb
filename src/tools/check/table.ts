import { type Static, Type } from 'typebox'

/** `null` where it depends on a `source()` function, which is not run. */
const Status = Type.Union([Type.Integer(), Type.Null()])

/** What a route's caller gets. */
const Outcome = Type.Object({
  status: Status,
  /** The fields that hold a default. */
  degraded: Type.Optional(Type.Array(Type.String())),
  /** Of a stream that has begun: the status of the error line that ends it. */
  endsIn: Type.Optional(Status),
})

const OperationRow = Type.Object({
  /** 0 if it is called only after another has failed. */
  calls: Type.Integer(),
  /** Set if longer lists mean more calls. */
  perItem: Type.Optional(Type.Enum(['has a batch form', 'no batch form'])),
  /** Of a fallback: the failure that leads to it, and which its outcomes include. */
  onlyAfter: Type.Optional(Type.String()),
  outage: Outcome,
  notFound: Outcome,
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

export function isProblem({ status, endsIn }: Outcome): boolean {
  return (endsIn ?? status ?? 0) >= 400
}

export function inWords({ status, degraded, endsIn }: Outcome): string {
  const defaults = degraded?.length ? ` degraded: ${degraded.join(', ')}` : ''
  return `${status ?? '?'}${defaults}${endsIn === undefined ? '' : `, ends in ${endsIn ?? '?'}`}`
}
