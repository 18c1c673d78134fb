import type { Static } from 'typebox'
import { Type } from '../../schema/typebox.js'

/** `null` where it depends on a `source()` function that has no mock. */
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

const Guard = Type.Object({
  /** The route's key, a call of `guard()`, or a returned source that the response does not declare. */
  kind: Type.Enum(['route', 'guard()', 'implicit']),
  /** The field of the answer that it stands in. */
  field: Type.Optional(Type.String()),
  /** The operations whose values its check needs. */
  consults: Type.Array(Type.String()),
})

const Labels = Type.Optional(Type.Array(Type.String()))

const GuardRow = Type.Object({
  ...Guard.properties,
  /** Only if it stands for several, as in a list. */
  count: Type.Optional(Type.Integer()),
  /** When its check gives `false`. An implicit guard refuses by throwing what it likes, so it has none. */
  refusal: Type.Optional(Outcome),
  /** The other operations that are called though it refuses, and so those that it does not guard. */
  stillCalls: Labels,
})

/** What one failure leaves of the request's writes. */
const WritesRow = Type.Object({
  /** For a stream that has begun, that of its last line. */
  status: Status,
  made: Labels,
  unknown: Labels,
  undone: Labels,
  /** The operations that its undos called, in order. */
  undos: Labels,
})

const RouteTable = Type.Object({
  /** The route's key, if it has that. */
  auth: Type.Optional(Type.Union([Type.Boolean(), Type.Object({ scopes: Type.Array(Type.String()) })])),
  /** When nothing fails. */
  healthy: Outcome,
  longestChain: Type.Array(Type.String()),
  operations: Type.Record(Type.String(), OperationRow),
  guards: Type.Optional(Type.Array(GuardRow)),
  /** By failure, such as `order.create refused`. */
  writes: Type.Optional(Type.Record(Type.String(), WritesRow)),
})

/** A table with no version is of the first format, which holds no guards and no writes. */
export const VERSION = 2

/** What `--json` prints and `--expect` reads. Routes go by their method and path. */
export const TABLE = Type.Object({
  version: Type.Optional(Type.Literal(VERSION)),
  routes: Type.Record(Type.String(), RouteTable),
})

export type Outcome = Static<typeof Outcome>
export type OperationRow = Static<typeof OperationRow>
export type Guard = Static<typeof Guard>
export type GuardRow = Static<typeof GuardRow>
export type WritesRow = Static<typeof WritesRow>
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

export function guardName({ kind, field }: Guard): string {
  if (kind === 'implicit') return `${field} (implicit)`
  return kind === 'route' ? 'the guard key' : `guard()${field === undefined ? '' : ` in ${field}`}`
}

/** Tells a guard from most others of its route, whichever trial it is seen in. */
export function identityOf(guard: Guard): string {
  return `${guardName(guard)}, which consults ${guard.consults.join(' and ') || 'nothing'}`
}

export function refusalInWords({ refusal, stillCalls }: GuardRow): string | undefined {
  return refusal && `${inWords(refusal)}${stillCalls ? `; still calls ${stillCalls.join(', ')}` : ''}`
}

export function authInWords({ auth }: RouteTable): string {
  if (typeof auth === 'object') return `a token with ${auth.scopes.join(' and ') || 'any scope'}`
  return auth === undefined ? 'as AUTH_REQUIRED says' : auth ? 'a token' : 'no token'
}

export function writesInWords({ status, made, unknown, undone, undos }: WritesRow): string {
  const parts = Object.entries({ made, unknown, undone, 'undo calls': undos }).flatMap(([word, labels]) =>
    labels ? `${word}: ${labels.join(', ')}` : [],
  )
  return [status ?? '?', ...(parts.length > 0 ? parts : ['nothing written'])].join('; ')
}
