import type { Answer } from '../../policy/call.js'
import { UpstreamFailure } from '../../policy/upstream-failure.js'
import { upstreamEnvName } from '../../settings/upstream.js'
import { isEmpty, valueAt } from '../../util/places.js'
import type { Client } from '../client/client.js'
import type { Invocation } from '../client/invocation.js'
import { resolveUrl, UNREADABLE_LINK } from '../http/links.js'
import { pathWithin } from '../http/redirects.js'
import { UnusableValueError } from '../http/url-encoding.js'
import type { PageParameter, Paging } from './paging.js'

export interface Page {
  readonly invocation: Invocation
  readonly answer: Answer
  readonly client: Client
}

/** One reading of a list, from its first page on. */
export class PageWalk {
  readonly #paging: Paging
  /** The calls made and the pages received, by which a circle is known. */
  readonly #seen = new Set<string>()
  #pages = 0
  #items = 0
  /** The offset or the number of the first page that was read. */
  #start: number | undefined = undefined
  /** How many items surely stand before that page. */
  #skipped = 0

  constructor(paging: Paging) {
    this.#paging = paging
  }

  itemsOf({ answer: { value, hints }, client }: Page): unknown[] {
    const { items, parameter } = this.#paging
    const refuse = (why: string) =>
      new UpstreamFailure(client.name, 'invalid', `page ${this.#pages} of this reading ${why}`)
    this.#pages++
    if (hints?.hasErrors) throw refuse('lists errors')
    if (hints?.fingerprint && this.#hasSeen(hints.fingerprint)) {
      const hint = this.#paging.total ? '' : ' and needs pages.total'
      throw refuse(
        `goes round in a circle. The upstream ignores ${parameter?.name}, or repeats its last page${hint}`,
      )
    }
    if (items.length > 0 && valueAt(value, items.slice(0, -1)) === null) {
      throw new UpstreamFailure(client.name, 'not-found', `what should hold ${items.join('.')} is null`)
    }
    // Many APIs leave an empty list out.
    const list = valueAt(value, items) ?? []
    if (!Array.isArray(list)) throw refuse(`has no list${items.length > 0 ? ` at ${items.join('.')}` : ''}`)
    return list
  }

  /** The call for the next page, if there is one; or why it cannot be made. */
  after(page: Page, count: number): Invocation | UpstreamFailure | undefined {
    const { parameter } = this.#paging
    const { invocation, client } = page
    try {
      const next = parameter ? this.#byParameter(parameter, page, count) : this.#byUrl(page)
      if (!next) return undefined
      if (invocation.operation.isWrite) throw new UnusableValueError('of a write is not followed')
      const keyOf = (call: Invocation) => `${client.urlOf(call)} ${call.body}`
      this.#seen.add(keyOf(invocation))
      if (this.#seen.has(keyOf(next))) throw new UnusableValueError('goes round in a circle')
      const { maxPages } = client.settings
      if (this.#pages >= maxPages) throw new UnusableValueError(`passes ${maxPages} pages`)
      return next
    } catch (error) {
      if (!(error instanceof UnusableValueError)) throw error
      return new UpstreamFailure(
        client.name,
        'invalid',
        `the next ${parameter ? 'page' : 'link'} ${error.message}`,
      )
    }
  }

  #byParameter(
    parameter: PageParameter,
    { invocation, answer }: Page,
    count: number,
  ): Invocation | undefined {
    const { next, total, countsPages, firstOffset } = this.#paging
    if (parameter.kind === 'cursor') {
      const cursor = valueAt(answer.value, next!)
      // Some servers end by giving the last cursor again, with nothing more.
      const isSpent = count === 0 && cursor === parameter.of(invocation)
      return isEmpty(cursor) || isSpent ? undefined : parameter.set(invocation, cursor)
    }
    const current = Number(parameter.of(invocation) ?? 0)
    if (!Number.isSafeInteger(current)) {
      throw new UnusableValueError(`follows a ${parameter.name} that is no whole number`)
    }
    const isOffset = parameter.kind === 'offset'
    if (this.#start === undefined) {
      this.#start = current
      // A server may count from 0 or from 1. The pages before this one had at least its size.
      this.#skipped = current <= 1 ? 0 : isOffset ? current - firstOffset : (current - 1) * count
    }
    this.#items += count
    const passed = countsPages ? Math.max(0, this.#start - 1) + this.#pages : this.#skipped + this.#items
    const all = Number(total && valueAt(answer.value, total))
    // A total that has been passed is no count of the items: some servers say 0 or -1, or stop counting.
    if (count === 0 || passed === all) return undefined
    return parameter.set(invocation, current + (isOffset ? count : 1))
  }

  #byUrl({ invocation, answer, client }: Page): Invocation | undefined {
    const place = this.#paging.next
    const given = place ? valueAt(answer.value, place) : answer.next
    if (isEmpty(given)) return undefined
    if (!place && given === UNREADABLE_LINK) {
      throw new UnusableValueError('is in a Link header that cannot be read')
    }
    const url = typeof given === 'string' ? resolveUrl(given, client.urlOf(invocation)) : ''
    const path = pathWithin(client.settings, url)
    if (path !== undefined) return { ...invocation, path, isAbsolute: true }
    const setting = upstreamEnvName(client.name, 'linkOrigins')
    const hint = URL.canParse(url) ? `; if ${new URL(url).origin} is its own, list that in ${setting}` : ''
    throw new UnusableValueError(`is not a URL within the upstream's origin${hint}`)
  }

  #hasSeen(key: string): boolean {
    return this.#seen.size === this.#seen.add(key).size
  }
}
