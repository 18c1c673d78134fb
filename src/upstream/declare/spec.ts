import type { Static, TObject, TSchema } from 'typebox'
import type { Id } from '../../schema/id.js'
import type { Source } from '../../source/source.js'
import type { Stream } from '../../source/stream/stream.js'

export interface OperationSpec {
  /** `GET` unless given. Any method but `GET`, `HEAD` and `OPTIONS` makes the operation a write. */
  method?: 'GET' | 'HEAD' | 'OPTIONS' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'
  /** Such as `/users/{id}`. Each name in braces is an argument, in order. */
  path: string
  query?: TObject
  body?: TSchema
  /** Without one, the body of the answer is ignored. */
  response?: TSchema
  /** The call that fetches many by id, such as `/users?id={id}`. */
  batch?: string | BatchSpec
}

export interface BatchSpec {
  /** Ends with the query parameter that takes the ids. */
  path: string
  /** The member of an item that holds its id. By default, the name in braces. */
  key?: string
  /** Joins the ids with this, instead of repeating the parameter. */
  separator?: string
  maxSize?: number
  maxUrlLength?: number
}

type PathArguments<Path> = Path extends `${string}{${string}}${infer Rest}`
  ? [Id, ...PathArguments<Rest>]
  : []

type Part<Name extends string, Schema> = Schema extends TSchema ? { [Key in Name]: Static<Schema> } : unknown
type QueryPart<Schema> = Schema extends TSchema
  ? object extends Static<Schema>
    ? Partial<Part<'query', Schema>>
    : Part<'query', Schema>
  : unknown

type Extras<Spec extends OperationSpec> = { headers?: Record<string, string | undefined> } & Part<
  'body',
  Spec['body']
> &
  QueryPart<Spec['query']>

type Arguments<Spec extends OperationSpec> = [
  ...PathArguments<Spec['path']>,
  ...(object extends Extras<Spec> ? [extras?: Extras<Spec>] : [extras: Extras<Spec>]),
]

type ResultOf<Spec extends OperationSpec> = Spec['response'] extends TSchema ? Static<Spec['response']> : void

export type OperationOf<Spec extends OperationSpec> = {
  (...args: Arguments<Spec>): Source<ResultOf<Spec>>
  /** Drops what is cached for these arguments, for every caller. */
  invalidate(...args: Arguments<Spec>): Source<void>
} & (ResultOf<Spec> extends readonly (infer Item)[]
  ? {
      /** The items of every page, following `Link: rel="next"` as they are read. */
      all(...args: Arguments<Spec>): Stream<Item>
    }
  : unknown)

/**
 * What `upstream()` returns: for each operation, a function from its arguments to a source.
 *
 * @example
 * const users: Upstream<typeof operations> = upstream('user', operations)
 */
export type Upstream<Specs extends Record<string, OperationSpec>> = {
  readonly [Name in keyof Specs]: OperationOf<Specs[Name]>
}
