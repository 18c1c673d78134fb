import { isAsyncFunction } from 'node:util/types'
import type { FastifyRequest } from 'fastify'

/** What a route is given where it reads something that a hook or a gateway would have put on its request. */
export interface StandIn {
  /** For `request.user` and the like. */
  readonly member: unknown
  readonly header?: string
}

/** A list of roles or scopes that holds whichever is asked for. */
const ALL_RIGHTS = Object.assign(['1'], { includes: () => true, some: () => true, has: () => true })

/** In a nested stand-in these are plain values, and any other member is a record again. */
const PLAIN = /(id|sub|name|email|code|slug|role|locale|token|key)$/i

/** Where issuers nest claims, as in `realm_access.roles`. */
const RECORDS = /_(access|metadata)$/

const FLAGS = /^(is|has|can|may)[A-Z_]|(admin|staff|active|[vV]erified|[eE]nabled|[aA]llowed)$/

const recordOf = (value: unknown, isNested = false): object =>
  new Proxy(
    {},
    {
      get(_, name) {
        if (typeof name !== 'string' || /^(then|toJSON)$/.test(name)) return undefined
        if (/(role|scope|group|permission|right)s$/i.test(name)) return ALL_RIGHTS
        if (RECORDS.test(name)) return recordOf(value, true)
        return isNested && !PLAIN.test(name) ? recordOf(value, true) : value
      },
    },
  )

/** Its type is not known, so each is tried. Mock ids begin at 1, which lets a check of ownership pass. */
export const STAND_INS: readonly StandIn[] = [
  { member: recordOf(1) },
  { member: recordOf(1), header: '1' },
  { member: recordOf('1'), header: '1' },
  { member: recordOf('1', true), header: '1' },
  { member: '1', header: '1' },
  { member: 1, header: '1' },
]

/** For a guard that returns a member as it is, such as `request.user.isAdmin`: it takes nothing but a boolean. */
export const FLAGS_STAND_IN: StandIn = {
  member: new Proxy(recordOf('1'), {
    get: (others, name) =>
      (typeof name === 'string' && FLAGS.test(name)) || (Reflect.get(others, name) as unknown),
  }),
  header: '1',
}

/** `claims` with nothing missing. `onUse` is told the name of what was made up. */
export function standInClaims(claims: object, { member }: StandIn, onUse: (name: string) => void): object {
  const others = typeof member === 'object' ? member! : recordOf(member)
  return new Proxy(claims, {
    get(_, name) {
      // The guard reads that one where there is no `scope`.
      const value: unknown = Reflect.get(name in claims || name === 'scp' ? claims : others, name)
      if (value !== undefined && !(name in claims)) onUse(`request.claims.${String(name)}`)
      return value
    },
  })
}

type RouteFunction = (request: FastifyRequest) => unknown

/** Gives `call` a request with nothing missing. `onUse` is told the name of what was made up. */
export function onStandIn(
  call: RouteFunction,
  standIn: () => StandIn,
  onUse: (name: string) => void,
): RouteFunction {
  const wrapped: RouteFunction = (request) => call(withStandIn(request, standIn(), onUse))
  // Braid calls an async function at another time than a plain one.
  return isAsyncFunction(call) ? async (request) => await wrapped(request) : wrapped
}

function withStandIn(
  request: FastifyRequest,
  standIn: StandIn,
  onUse: (name: string) => void,
): FastifyRequest {
  const filled = <T extends object>(target: T, path: string, value: unknown, known: object = {}): T =>
    new Proxy(target, {
      get(_, name) {
        if (Object.hasOwn(known, name)) return Reflect.get(known, name) as unknown
        if (name in target || typeof name !== 'string' || value === undefined) {
          return Reflect.get(target, name)
        }
        onUse(`${path}.${name}`)
        return name === 'authorization' ? `Bearer ${value as string}` : value
      },
    })
  const headers = filled(request.headers, 'request.headers', standIn.header)
  return filled(request, 'request', standIn.member, { headers })
}
