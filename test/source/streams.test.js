import t from 'tap'
import { concat, Failure, run, source, upstream, zipStreams } from 'braid-bff'
import { collect, flush, manual } from '../helpers/sources.js'

function counter(limit = Infinity) {
  const state = { closed: false }
  state.items = (async function* () {
    try {
      for (let n = 0; n < limit; n++) yield n
    } finally {
      state.closed = true
    }
  })()
  return state
}

t.test('concat starts each source when the reader asks, and nothing after a failure', async (t) => {
  const [a, b, c] = [manual(), manual(), manual()]
  const reader = concat([a.source, b.source, c.source])[Symbol.asyncIterator]()
  const first = reader.next()
  await flush()
  await a.resolve('a')
  t.strictSame([await first, b.runs], [{ value: 'a' }, 0])
  const second = t.rejects(reader.next(), { kind: 'timeout' })
  await flush()
  await b.reject(new Failure('timeout'))
  await second
  t.strictSame([(await reader.next()).done, c.runs], [true, 0])
})

t.test('a reader that leaves cancels the pull in progress', async (t) => {
  const slow = manual()
  const reader = concat([slow.source])[Symbol.asyncIterator]()
  const pull = t.rejects(reader.next(), /closed/)
  await flush()
  await reader.return()
  await pull
  t.ok(slow.signal.aborted)
})

t.test('zipStreams pairs by position, ends with the shortest and closes the rest', async (t) => {
  const [endless, short] = [counter(), counter(2)]
  const rows = await collect(
    zipStreams({ n: endless.items, m: short.items, s: concat(['a', source(() => 'b'), 'c']) }),
  )
  t.strictSame(rows, [
    { n: 0, m: 0, s: 'a' },
    { n: 1, m: 1, s: 'b' },
  ])
  await flush()
  t.ok(endless.closed)
  t.strictSame(await collect(zipStreams([])), [])
})

t.test('zipStreams pulls at once, and does not wait for a slow member when another ends', async (t) => {
  const [a, b, never] = [manual(), manual(), manual()]
  const rows = collect(zipStreams([concat([a.source]), concat([b.source, never.source])]))
  await flush()
  t.strictSame([a.runs, b.runs], [1, 1])
  await b.resolve('b')
  await a.resolve('a')
  t.strictSame(await rows, [['a', 'b']])
  t.ok(never.runs === 0 || never.signal.aborted)
})

t.test('a failing member fails zipStreams by its name, and closes the others', async (t) => {
  const endless = counter()
  const broken = concat([1, source(() => Promise.reject(new Failure('invalid')))])
  await t.rejects(collect(zipStreams({ endless: endless.items, broken })), {
    kind: 'invalid',
    failures: [{ field: 'broken' }],
  })
  await flush()
  t.ok(endless.closed)
})

t.test('limits apply to each step, not to the whole stream', async (t) => {
  const doubled = concat(counter(10).items).map((n) => source(() => n * 2))
  t.equal((await collect(run(doubled, { env: { MAX_UPSTREAM_CALLS: '1' } }))).at(-1), 18)
  const stuck = concat({ [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) })
  await t.rejects(collect(run(stuck, { env: { REQUEST_TIMEOUT_MS: '10' } })), { kind: 'timeout' })
})

t.test('misuse is named', async (t) => {
  t.throws(() => concat(source(() => [])), /concat expects an iterable/)
  t.throws(() => zipStreams({ a: 1 }), /member of zipStreams expects an iterable/)
  const api = upstream('api', { get: { path: '/' } })
  await t.rejects(collect(concat([api.get()])), /needs a request.*run\(stream\)/)
})
