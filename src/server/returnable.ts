import type { Source } from '../source/source.js'
import type { Stream } from '../source/stream/stream.js'

// Where a route returns what cannot work, the type that is wanted of it is a sentence. The compiler's error quotes that.

/**
 * What a route's function may return, given what it does. Overloads would move an error off the wrong field's line.
 * The first alternative is for a function that is generic in its response, where the second cannot be worked out.
 */
export type Returnable<Given, Dto> = Extract<Dto, Given> | Wanted<Given, Dto>

type Wanted<Given, Dto> = [Given] extends [Stream<unknown>]
  ? 'A stream is no answer for composite(): add .toArray(), or use stream()'
  : [Given] extends [Source<unknown>]
    ? Source<Dto>
    : Fields<Dto> & ([Given] extends [readonly unknown[]] ? unknown : Guards<Given, Dto>)

/** The context in which that function is read, so that its literals and tuples stay so. Once it is read, this is gone. */
export type Expected<Given, Dto> = (Source<Dto> | Fields<Dto> | { [name: string]: Exact }) &
  ([Given] extends [never] ? unknown : never)

type Exact = '' | 0 | boolean | [] | { [name: string]: Exact }

type Fields<Dto> = { [Key in keyof Dto]: Dto[Key] | Source<Dto[Key]> }

/** What a route returns beyond its DTO must have no result, so that a misspelt field does not compile. */
type Guards<Given, Dto> = {
  [Key in Exclude<keyof Given, keyof Dto>]: unknown extends Dto
    ? Source<unknown>
    : Source<
        | void
        | `${Key & (string | number)} is not a field of the response. If it is a guard, it must have no result`
      >
}
