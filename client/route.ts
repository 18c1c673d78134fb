/** What the client knows of a route at run time. */
export type RouteEntry = {
  /** A composite route has none, and one that answers with no body is `empty`. */
  readonly kind?: 'empty' | 'stream' | 'proxy' | 'redirect'
  readonly method: string
  /** Such as `/orders/{id}`, with `{id?}` for an optional last step and `{*}` for the rest of the path. */
  readonly path: string
  /** The top-level fields. An answer that is no record, such as a list, has none and is called `item`. */
  readonly fields?: readonly string[]
  /** An item of the stream may be no record, and is then wrapped if it is degraded. */
  readonly wraps?: true
  /** The members that hold 64-bit integers. `''` is the answer itself, and `name.*` the values of a dictionary. */
  readonly integers?: readonly string[]
}

/** One call of a route, fixed when it is made, so that asking again asks the same. */
export type Call = {
  readonly name: string
  readonly route: RouteEntry
  readonly paths: readonly string[]
  /** The top-level fields that `paths` choose. */
  readonly chosen: readonly string[]
  /** Gives an answer of a type in `accept`, or of any type if that is empty. It throws for an error. */
  send(accept: string, signal?: AbortSignal, paths?: readonly string[], prefer?: string): Promise<Response>
}

export const ITEM = 'item'

export function isWithin(path: string, field: string): boolean {
  return `${path}.`.startsWith(`${field}.`)
}

/** Whether `field` is the name of a whole answer that came from one source. */
export function isWhole({ route }: Call, field: string): boolean {
  return field === ITEM && !route.fields?.includes(ITEM)
}
