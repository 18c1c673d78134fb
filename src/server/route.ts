import type { FastifyRequest, RouteShorthandOptions } from 'fastify'
import type { Static, TObject, TSchema } from 'typebox'
import type { JsonSchema } from '../schema/json-schema.js'
import type { Source } from '../source/source.js'
import type { UpstreamHeaders } from '../upstream/client/request-context.js'
import { describe } from '../util/misuse.js'
import { checkRoute } from './check-route.js'

declare module 'fastify' {
  interface FastifyRequest {
    /** The response headers named in each upstream's `keepHeaders`, from the calls answered so far. */
    readonly upstreamHeaders: UpstreamHeaders
  }
}

type Optional = TSchema | undefined
type StaticOf<Schema> = Schema extends TSchema ? Static<Schema> : unknown

export interface RouteSpec<Params extends Optional, Query extends Optional, Body extends Optional> {
  /** `GET` unless given. */
  method?: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'
  /** Such as `/orders/:orderId`. */
  path: string
  params?: Params
  query?: Query
  /** Lists of the query whose items are given by repeating the name, and so are never split at commas. */
  queryStyle?: { [Name in keyof NoInfer<StaticOf<Query>>]?: 'repeat' }
  body?: Body
  hooks?: Pick<RouteShorthandOptions, 'onRequest' | 'preValidation' | 'preHandler' | 'onSend' | 'onResponse'>
  operationId?: string
  summary?: string
  description?: string
  tags?: string[]
}

export interface CompositeSpec<Response> {
  response: Response
  /** The status of a success; 200 unless given. */
  status?: number
  /** The `Cache-Control` of an answer that is not degraded; `private, no-cache` unless given. */
  cacheControl?: string
}

export type RouteRequest<Params, Query, Body> = FastifyRequest<{
  Params: StaticOf<Params>
  Querystring: StaticOf<Query>
  Body: StaticOf<Body>
}>

/** Each field of the DTO, as a value or a source. */
export type Fields<Dto> = { [Key in keyof Dto]: Dto[Key] | Source<Dto[Key]> }

/** What a route returns beyond its DTO must be a call with no result, so that a misspelt field does not compile. */
export type Effects<Given, Dto> = { [Key in Exclude<keyof Given, keyof Dto>]: Source<void> }

type AnySpec = RouteSpec<JsonSchema, JsonSchema, JsonSchema>

/** @internal */
export type Definition = AnySpec & { method: string; build(request: FastifyRequest): unknown } & (
    ({ kind: 'composite' } & CompositeSpec<JsonSchema>) | { kind: 'stream'; item: JsonSchema }
  )

/**
 * What `composite` and `stream` return, for Braid to serve.
 *
 * @example
 * const routes: Route[] = [profile, orderHistory]
 */
export class Route {
  readonly #definition: unknown

  /** @internal */
  constructor(definition: Definition) {
    this.#definition = definition
  }

  /** @internal */
  static definitionOf(route: Route): Definition {
    if (route instanceof Route) return route.#definition as Definition
    throw new TypeError(`Expected what composite() or stream() returns; received ${describe(route)}`)
  }
}

/**
 * A route that answers with one DTO, whose fields are fetched concurrently.
 * A source that the DTO does not declare is a guard: it always runs, and no value goes out before it has passed.
 *
 * @example
 * export default composite(
 *   { path: '/users/:id', params: Type.Object({ id: Id }), response: Profile },
 *   ({ params }) => ({ user: users.byId(params.id), orders: orders.ofUser(params.id).orElse([]) }),
 * )
 */
export function composite<
  Response extends TObject,
  Given extends Fields<Static<Response>> & Effects<Given, Static<Response>>,
  Params extends TObject | undefined = undefined,
  Query extends TObject | undefined = undefined,
  Body extends Optional = undefined,
>(
  spec: RouteSpec<Params, Query, Body> & CompositeSpec<Response>,
  build: (request: RouteRequest<Params, Query, Body>) => Given,
): Route {
  checkRoute('composite', spec, build)
  return new Route({ ...spec, method: spec.method ?? 'GET', kind: 'composite', build })
}

/**
 * A route that answers with NDJSON, an item a line, as fast as the client reads.
 *
 * @example
 * export default stream({ path: '/orders', item: Order }, () => orders.ofUser.all(1))
 */
export function stream<
  Item extends TSchema,
  Params extends TObject | undefined = undefined,
  Query extends TObject | undefined = undefined,
  Body extends Optional = undefined,
>(
  spec: RouteSpec<Params, Query, Body> & { item: Item },
  build: (request: RouteRequest<Params, Query, Body>) => AsyncIterable<Static<Item>>,
): Route {
  checkRoute('stream', spec, build)
  return new Route({ ...spec, method: spec.method ?? 'GET', kind: 'stream', build })
}
