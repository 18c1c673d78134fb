import t from 'tap'
import {
  composite,
  concat,
  Failure,
  Problem,
  proxy,
  run,
  source,
  stream,
  Type,
  upstream,
  zip,
} from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { lineReader } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { collect, manual } from '../helpers/sources.js'

const READ_ONLY = { headers: { prefer: 'read-only' } }
const Any = Type.Unknown()
const Pair = Type.Object({ a: Any, b: Type.Optional(Any) })
const notes = upstream('note', {
  byId: { path: '/notes/{id}', response: Any },
  search: { method: 'POST', path: '/search', read: true, response: Any },
  add: { method: 'POST', path: '/notes' },
  upload: { method: 'POST', path: '/files', raw: true },
  download: { path: '/files', raw: true },
})
const answering = (path, build) => composite({ path, response: Pair }, build)
const ignore = () => 'ignored'

async function start(t, routes, env) {
  const mock = await mockUpstream(t, (call) => call.json('note'))
  const app = await startApp(t, { routes, env: { NOTE_SERVICE_URL: mock.url, ...env } })
  return {
    ...app,
    mock,
    writes: () => mock.calls.filter(({ method, url }) => method === 'POST' && url !== '/search'),
  }
}

t.test('a write fails the request with 412, whatever stands around it', async (t) => {
  let ownWrites = 0
  const own = () => source(() => ++ownWrites, { write: true })
  const down = source(() => Promise.reject(new Failure('unavailable', 'down')))
  const composites = {
    plain: () => ({ a: notes.add() }),
    own: () => ({ a: own() }),
    guard: () => ({ a: 1, guard: notes.add() }),
    hidden: () => ({ a: 1, b: notes.add() }),
    later: () => ({ a: notes.byId(1).flatMap(() => notes.add()) }),
    orElse: () => ({ a: notes.add().orElse('default') }),
    optional: () => ({ a: notes.add().optional() }),
    mapFailure: () => ({ a: notes.add().mapFailure(() => new Problem(409, 'No.')) }),
    // The sibling's failure reaches the zip first, and the default covers it.
    sibling: () => ({ a: down.orElse(() => zip([down, notes.add()]).orElse('default')) }),
    caught: () => ({ a: source(() => run(own()).catch(ignore)) }),
    looped: () => ({ a: source(() => collect(concat([own()])).catch(ignore)) }),
  }
  const streams = {
    item: () => concat([notes.add()]),
    async *generator() {
      yield await run(own()).catch(ignore)
    },
    closing() {
      async function* cleaningUp() {
        try {
          yield 1
        } finally {
          await run(own()).catch(ignore)
        }
      }
      return concat(cleaningUp()).map(() => down)
    },
  }
  const app = await start(t, [
    ...Object.entries(composites).map(([name, build]) => answering(`/${name}`, build)),
    ...Object.entries(streams).map(([name, build]) => stream({ path: `/${name}`, item: Any }, build)),
    proxy({ path: '/proxy' }, () => notes.upload()),
  ])
  for (const name of [...Object.keys({ ...composites, ...streams }), 'proxy']) {
    const path = `/${name}${name in composites ? '?fields=a' : ''}`
    const made = () => ownWrites + app.writes().length
    const before = made()
    const answer = await app.ask(path, READ_ONLY)
    t.match(
      answer,
      { status: 412, headers: { 'preference-applied': 'read-only' }, body: { detail: /read-only/ } },
      name,
    )
    t.strictSame([answer.body.writes, made()], [undefined, before])
    t.match(await app.logOf(answer), { level: 30, error: undefined })
    await app.ask(path)
    t.equal(made(), before + 1, 'it writes otherwise')
  }
})

t.test('code that goes on after the refusal, or runs a write on the side, still cannot write', async (t) => {
  let writes = 0
  const attempt = () => run(source(() => ++writes, { write: true })).catch(({ status }) => status)
  let attempts
  const app = await start(t, [
    answering('/again', () => ({ a: source(() => (attempts = attempt().then(attempt))) })),
    answering('/aside', () => ((attempts = attempt()), { a: 1 })),
  ])
  for (const path of ['/again', '/aside']) {
    await app.ask(path, READ_ONLY)
    t.strictSame([await attempts, writes], [412, 0], path)
  }
})

t.test('once lines have gone, the refusal is the last line', async (t) => {
  const gate = manual()
  const app = await start(t, [
    answering('/composite', () => ({ a: 1, b: gate.source.flatMap(() => notes.add()) })),
    stream({ path: '/stream', item: Any }, () => concat([1, notes.add(), 3])),
  ])
  const headers = { ...READ_ONLY.headers, accept: 'application/x-ndjson' }
  const next = lineReader(await app.open('/composite', { headers }))
  t.strictSame(await next(), { field: 'a', value: 1 })
  await gate.resolve()
  t.match(await next(), { error: { status: 412 } })
  t.match((await app.ask('/stream', READ_ONLY)).lines, { 0: 1, 1: { error: { status: 412 } }, length: 2 })
  t.strictSame(app.writes(), [])
})

t.test('a request that makes no write is served, and fetches only what it shows', async (t) => {
  const app = await start(t, [
    answering('/pair', () => ({ a: notes.search(), b: notes.byId(1).flatMap(() => notes.byId(2)) })),
    proxy({ path: '/file' }, () => notes.download()),
  ])
  const table = {
    'read-only': 'read-only',
    'handling=strict, read-only': 'handling=strict, read-only',
    'Read-Only; a=1,handling=strict': 'handling=strict, read-only',
    'not-read-only, read-only-ish': undefined,
  }
  for (const [prefer, applied] of Object.entries(table)) {
    const { body, headers } = await app.ask('/pair?fields=a', { headers: { prefer } })
    t.strictSame([body, headers['preference-applied']], [{ a: 'note' }, applied])
  }
  t.strictSame(new Set(app.mock.urls()), new Set(['/search']))
  t.equal((await app.ask('/file', READ_ONLY)).status, 200)
})

t.test('an invalidation is refused too, and the cache keeps its entry', async (t) => {
  const routes = [
    answering('/note', () => ({ a: notes.byId(1) })),
    answering('/forget', () => ({ a: 1, forget: notes.byId.invalidate(1) })),
  ]
  const app = await start(t, routes, { NOTE_SERVICE_CACHE_TTL_MS: '600000' })
  await app.ask('/note')
  for (const [options, status, calls] of [
    [READ_ONLY, 412, 1],
    [{}, 200, 2],
  ]) {
    t.equal((await app.ask('/forget', options)).status, status)
    await app.ask('/note')
    t.equal(app.mock.calls.length, calls)
  }
})
