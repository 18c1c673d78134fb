import type { Answer } from '../../policy/call.js'
import { UpstreamFailure } from '../../policy/upstream-failure.js'
import { upstreamEnvName } from '../../settings/upstream.js'
import { type Success, success } from '../../source/runtime/outcome.js'
import { Effect } from '../../source/runtime/plan.js'
import type { Source } from '../../source/source.js'
import { Stream } from '../../source/stream/stream.js'
import { valueAt } from '../../util/places.js'
import type { Client } from '../client/client.js'
import type { Invocation } from '../client/invocation.js'
import { resolveUrl, UNREADABLE_LINK } from '../http/links.js'
import { pathWithin } from '../http/redirects.js'
import { UnusableValueError } from '../http/url-encoding.js'
import { sourceOf } from './call-source.js'
import type { PageParameter, Paging } from './paging.js'

interface Page {
  readonly invocation: Invocation
  readonly answer: Answer
  readonly client: Client
}

/** The items of a list and of each page that follows it. A page is fetched when the one before has been read. */
export function pagesOf(
  paging: Paging,
  begin: (build: (invocation: Invocation) => Source<Page>) => Source<Page>,
): Stream<unknown> {
  const { parameter } = paging
  const firstPage = begin((call) => {
    // Some servers do not page at all unless they are given a number.
    const isUnnumbered = parameter?.kind === 'page' && (parameter.of(call) ?? '') === ''
    return fetchPage(isUnnumbered ? asPageOf(call, parameter.set(call, 1)) : call)
  })
  return new Stream(
    async function* (steps) {
      const walk = new Walk(paging)
      for (let next: Source<Page> | undefined = firstPage; next;) {
        const { value: page, degradations }: Success<Page> = await steps.run<Page>(next)
        const items = walk.itemsOf(page)
        // Before the route sees the items, which may hold the cursor.
        const following = walk.after(page, items.length)
        for (const item of items) yield success(item, degradations)
        if (following instanceof UpstreamFailure) throw following
        next = following && fetchPage(asPageOf(page.invocation, following))
      }
    },
    Stream.effectOf([firstPage]) & Effect.Writes,
  )
}

/** Never in a batch, which would lose the way to the next page. */
function fetchPage(invocation: Invocation): Source<Page> {
  return sourceOf({ ...invocation, id: undefined }, (answer, client) => ({ invocation, answer, client }))
}

/** `page` as a part of the list that `earlier` belongs to, and so invalidated with it. */
function asPageOf(earlier: Invocation, page: Invocation): Invocation {
  const firstPage = earlier.firstPage ?? earlier.resource
  return { ...page, resource: `${firstPage} ${page.path}`, firstPage }
}

/** One reading of a list, from its first page on. */
class Walk {
  readonly #paging: Paging
  /** The calls made and the pages received, by which a circle is known. */
  readonly #seen = new Set<string>()
  #pages = 0
  /** How many items of the list stand before the next page. */
  #passed: number | undefined = undefined

  constructor(paging: Paging) {
    this.#paging = paging
  }

  itemsOf({ answer: { value, hints }, client }: Page): unknown[] {
    const { items, parameter } = this.#paging
    const refuse = (why: string) => new UpstreamFailure(client.name, 'invalid', `page ${this.#pages} ${why}`)
    this.#pages++
    if (hints?.hasErrors) throw refuse('lists errors')
    if (hints?.fingerprint && this.#hasSeen(hints.fingerprint)) {
      const hint =
        parameter?.kind === 'page' && !this.#paging.total
          ? ', or repeats its last page and needs pages.total'
          : ''
      throw refuse(
        `goes round in a circle: it repeats an earlier one. The upstream ignores ${parameter?.name}${hint}`,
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
    const { next, total } = this.#paging
    if (parameter.kind === 'cursor') {
      const cursor = valueAt(answer.value, next!)
      return isEnd(cursor) ? undefined : parameter.set(invocation, cursor)
    }
    const current = Number(parameter.of(invocation) ?? 0)
    if (!Number.isSafeInteger(current)) {
      throw new UnusableValueError(`follows a ${parameter.name} that is no whole number`)
    }
    const isOffset = parameter.kind === 'offset'
    // The pages before the first that is read had at least its size.
    this.#passed = (this.#passed ?? (isOffset ? current : Math.max(0, current - 1) * count)) + count
    const all = total && valueAt(answer.value, total)
    // Some servers say 0 or -1 when they have not counted.
    if (count === 0 || (Number(all) > 0 && this.#passed >= Number(all))) return undefined
    return parameter.set(invocation, isOffset ? this.#passed : current + 1)
  }

  #byUrl({ invocation, answer, client }: Page): Invocation | undefined {
    const place = this.#paging.next
    const given = place ? valueAt(answer.value, place) : answer.next
    if (isEnd(given)) return undefined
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

function isEnd(next: unknown): boolean {
  const isEmpty = typeof next === 'object' && Object.keys(next ?? {}).length === 0
  return next === undefined || next === '' || next === false || isEmpty
}
