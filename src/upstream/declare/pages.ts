import { UpstreamFailure } from '../../policy/upstream-failure.js'
import { type Success, success } from '../../source/runtime/outcome.js'
import { Effect } from '../../source/runtime/plan.js'
import type { Source } from '../../source/source.js'
import { Stream } from '../../source/stream/stream.js'
import type { Invocation } from '../client/invocation.js'
import { sourceOf } from './call-source.js'
import { type Page, PageWalk } from './page-walk.js'
import type { Paging } from './paging.js'

/** The items of a list and of each page that follows it. A page is fetched when the one before has been read. */
export function pagesOf(
  paging: Paging,
  begin: (build: (invocation: Invocation) => Source<Page>) => Source<Page>,
): Stream<unknown> {
  const { parameter } = paging
  const firstPage = begin((call) => {
    if (!parameter) return fetchPage(call)
    // Some servers do not page at all unless they are given a number.
    const isUnnumbered = parameter.kind === 'page' && (parameter.of(call) ?? '') === ''
    // Cached apart from a plain call, whose page may be much older than those that would follow it.
    return fetchPage(asPageOf(call, isUnnumbered ? parameter.set(call, 1) : call))
  })
  return new Stream(
    async function* (steps) {
      const walk = new PageWalk(paging)
      let { value: page, degradations }: Success<Page> = await steps.run<Page>(firstPage)
      for (;;) {
        const items = walk.itemsOf(page)
        // Before the route sees the items, which may hold the cursor.
        const following = walk.after(page, items.length)
        for (const item of items) yield success(item, degradations)
        if (!following) return
        if (following instanceof UpstreamFailure) throw following
        const next = fetchPage(asPageOf(page.invocation, following, page.answer.hints?.fingerprint))
        ;({ value: page, degradations } = await steps
          .run<Page>(next)
          .catch((error) => failAfter(page, paging, error)))
      }
    },
    Stream.effectOf([firstPage]) & Effect.Writes,
  )
}

/** Never in a batch, which would lose the way to the next page. */
function fetchPage(invocation: Invocation): Source<Page> {
  return sourceOf({ ...invocation, id: undefined }, (answer, client) => ({ invocation, answer, client }))
}

/**
 * `page` as a part of the list that `earlier` belongs to, and so invalidated with it. Rows move between counted pages, so
 * one of those is cached only as what follows a page with this `fingerprint`.
 */
function asPageOf(earlier: Invocation, page: Invocation, fingerprint?: string): Invocation {
  const firstPage = earlier.firstPage ?? earlier.resource
  return { ...page, resource: `${firstPage} ${page.path}${fingerprint ? ` ${fingerprint}` : ''}`, firstPage }
}

/** Takes the last page that came, and the failure of the next. */
async function failAfter(
  { client, invocation }: Page,
  { parameter, total }: Paging,
  error: unknown,
): Promise<never> {
  if (!(error instanceof UpstreamFailure)) throw error
  // The cached pages would go on giving a cursor that has expired.
  if (error.kind === 'not-found' || error.kind === 'rejected') {
    await client.invalidate({ ...invocation, resource: invocation.firstPage ?? invocation.resource })
  }
  if (error.kind !== 'not-found') throw error
  // The list exists, so it must not pass for absent.
  const hint = parameter?.kind === 'page' && !total ? '; if that is how the list ends, set pages.total' : ''
  throw new UpstreamFailure(
    client.name,
    'invalid',
    `a later page is not found${hint}: ${error.message}`,
    error.details,
  )
}
