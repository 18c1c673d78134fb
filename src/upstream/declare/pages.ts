import { type Answer, UpstreamFailure } from '../../policy/call.js'
import { success } from '../../source/runtime/outcome.js'
import type { Source } from '../../source/source.js'
import { Stream } from '../../source/stream/stream.js'
import type { Client } from '../client/client.js'
import type { Invocation } from '../client/invocation.js'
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
  const path = client.pathWithin(next)
  if (path === undefined) throw refuse("is not a URL within the upstream's origin")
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
