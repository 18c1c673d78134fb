import type { UpstreamSettings } from '../../settings/upstream.js'
import { withoutParameters, withQuery } from './url-encoding.js'

/** Parameters of every call. They join its URL at the socket, so nothing above that can log, trace or store them. */
export class FixedQuery {
  /** What they add to the length of a URL. */
  readonly length: number
  readonly #names: string[]
  readonly #text: string

  /** Nothing, if none is set. */
  static of({ query }: UpstreamSettings): FixedQuery | undefined {
    return withQuery('', query) === '' ? undefined : new FixedQuery(query)
  }

  private constructor(query: UpstreamSettings['query']) {
    this.#names = Object.keys(query)
    this.#text = withQuery('', query).slice(1)
    this.length = this.#text.length + 1
  }

  /** They take the place of a call's own of the same names. */
  addTo(path: string): string {
    const own = this.removeFrom(path)
    return `${own}${own.includes('?') ? '&' : '?'}${this.#text}`
  }

  /** An upstream's links often repeat them. */
  removeFrom(url: string): string {
    return withoutParameters(url, this.#names)
  }
}
