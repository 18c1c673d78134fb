import { type Answer, UpstreamFailure } from '../../policy/call.js'
import { success } from '../../source/runtime/outcome.js'
import { upstreamEnvName } from '../../settings/upstream.js'
import type { Source } from '../../source/source.js'
import { Stream } from '../../source/stream/stream.js'
import type { Client } from '../client/client.js'
import type { Invocation } from '../client/invocation.js'
import { pathWithin } from '../http/redirects.js'
import { UNREADABLE_LINK } from '../http/links.js'
import { sourceOf } from './call-source.js'

interface Page {
  readonly invocation: Invocation
  readonly answer: Answer
  readonly client: Client
}

function fetchPage(invocation: Invocation): Source<Page> {
  return sourceOf(invocation, (answer, client) => ({ invocation, answer, client }))
}

/** The items of a list and of each page that follows it. A page is fetched when the one before has been read. */
export function pagesOf(first: (build: typeof fetchPage) => Source<Page>): Stream<unknown> {
  const firstPage = first(fetchPage)
  return new Stream(async function* (steps) {
    const followed = new Set<string>()
    for (let page: Source<Page> | undefined = firstPage; page;) {
      const { value, degradations } = await steps.run<Page>(page)
      for (const item of value.answer.value as unknown[]) yield success(item, degradations)
      page = nextPage(value, followed)
    }
  })
}

function nextPage(
  { invocation, answer: { next }, client }: Page,
  followed: Set<string>,
): Source<Page> | undefined {
  if (next === undefined) return undefined
  const refuse = (why: string) =>
    new UpstreamFailure(invocation.declaration.name, 'invalid', `the next link ${why}`)
  const path = pathWithin(client.settings, next)
  if (next === UNREADABLE_LINK) throw refuse('is in a Link header that cannot be read')
  if (path === undefined) {
    const setting = upstreamEnvName(client.name, 'linkOrigins')
    const hint = URL.canParse(next) ? `; if ${new URL(next).origin} is its own, list that in ${setting}` : ''
    throw refuse(`is not a URL within the upstream's origin${hint}`)
  }
  if (invocation.operation.isWrite) throw refuse('of a write is not followed')
  if (followed.has(path)) throw refuse('goes round in a circle')
  if (followed.add(path).size >= client.settings.maxPages) {
    throw refuse(`passes ${client.settings.maxPages} pages`)
  }
  const firstPage = invocation.firstPage ?? invocation.resource
  return fetchPage({
    ...invocation,
    path,
    isAbsolute: true,
    resource: `${firstPage} ${path}`,
    firstPage,
  })
}
