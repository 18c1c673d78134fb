import { PassThrough } from 'node:stream'
import t from 'tap'
import { composite, concat, each, Failure, run, source, stream, Type, upstream, zip } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { lineReader, STRICT, until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { collect, flush, manual, onMockTime, start } from '../helpers/sources.js'

const failing = (kind) => source(() => Promise.reject(new Failure(kind)))

t.test('two calls of one lookup are made once, and each has a value of its own', async (t) => {
  const mock = await mockUpstream(t, (call) => call.json([2, 1]))
  const api = upstream('api', { list: { path: '/', response: Type.Array(Type.Number()) } }, { url: mock.url })
  const sorted = api.list().map((list) => list.sort())
  const lists = await run(zip([sorted, api.list(), sorted.flatMap(() => api.list())]))
  t.strictSame(
    [lists, mock.calls.length],
    [
      [
        [1, 2],
        [2, 1],
        [2, 1],
      ],
      1,
    ],
  )
})

t.test('the plain values of a source kept at module level are copied for each request', async (t) => {
  const circle = { seen: [] }
  circle.self = circle
  const graph = zip([
    zip({ seen: [] }).map(({ seen }) => seen.push(1)),
    zip({ seen: new Set(), by: new Map([['a', []]]) }).map(
      ({ seen, by }) => seen.add({}).size + by.get('a').push(1),
    ),
    zip([circle]).map(([{ self }]) => self.seen.push(1)),
    each([[]], (seen) => seen.push(1)),
    failing('timeout')
      .orElse(() => circle.seen)
      .map((seen) => seen.push(1)),
  ])
  const items = concat([[]]).map((seen) => seen.push(1))
  for (let request = 0; request < 2; request++) {
    t.strictSame([await run(graph), await collect(run(items))], [[1, 2, 1, [1], 1], [1]])
  }
})

t.test("a request's own values keep their identity", async (t) => {
  const graph = source(() => [{}]).flatMap((list) =>
    each(list, (item) => zip({ item })).map(([{ item }]) => item === list[0]),
  )
  t.equal(await run(graph), true)
})

t.test(
  'a source that retries for ever, or waits for itself, ends at the deadline',
  onMockTime(async (t, clock) => {
    const poll = () => manual().source.orElse(poll)
    const circle = zip([]).flatMap(() => circle)
    const running = [poll(), circle].map((graph) =>
      start(graph, { limits: { deadlineMs: 10, maxCalls: 100 } }),
    )
    clock.tick(10)
    t.match(running, [
      { outcome: { error: { name: 'CallLimitError' } } },
      { outcome: { error: { kind: 'timeout' } } },
    ])
  }),
)

t.test(
  'a read that a write waits for is given up after a minute with no progress',
  onMockTime(async (t, clock) => {
    const [write, stuck, undo] = [manual({ write: true }), manual(), manual({ write: true })]
    start(write.source.flatMap(() => stuck.source.orElse(undo.source))).cancel()
    clock.tick(100_000)
    await write.resolve()
    clock.tick(59_999)
    t.notOk(stuck.signal.aborted)
    clock.tick(1)
    t.strictSame([stuck.signal.aborted, undo.runs], [true, 1])
  }),
)

t.test(
  "the defaults and writes of sources that a route's own code runs still reach the answer",
  async (t) => {
    const withDefault = () => failing('timeout').orElse(0)
    const response = Type.Object({ n: Type.Number(), m: Type.Optional(Type.Number()) })
    const routes = [
      composite({ path: '/run', response }, () => ({
        n: source(() => flush().then(() => run(withDefault()))),
        m: 1,
      })),
      composite({ path: '/write', response }, () => ({
        n: source(() =>
          run(source(() => {}, { write: true, name: 'db' }).flatMap(() => failing('overloaded'))),
        ),
      })),
      stream({ path: '/loop', item: response }, async function* () {
        for await (const n of concat([1, withDefault(), 2])) yield { n }
      }),
    ]
    const app = await startApp(t, { routes })
    t.match(await app.ask('/run'), { status: 200, degraded: 'n=timeout' })
    t.equal((await app.ask('/run', STRICT)).status, 504)
    t.match(await app.ask('/write'), { body: { writes: [{ upstream: 'db', outcome: 'made' }] } })
    t.strictSame((await app.ask('/loop')).lines, [
      { n: 1 },
      { n: 0, degraded: { item: 'timeout' } },
      { n: 2 },
    ])
    const warnings = app.logs.filter(({ msg }) => /calls run\(\).*flatMap.*concat/.test(msg))
    t.strictSame(
      warnings.map(({ route }) => route),
      ['/run', '/write', '/loop'],
    )
  },
)

/** Streams that give one item and then wait, each with a test of whether it has been closed. */
const IDLE_STREAMS = {
  readable() {
    const items = new PassThrough({ objectMode: true })
    items.write(1)
    return { items, isClosed: () => items.destroyed }
  },
  web() {
    let isClosed = false
    const items = new ReadableStream({
      start: (queue) => queue.enqueue(1),
      cancel: () => void (isClosed = true),
    })
    return { items, isClosed: () => isClosed }
  },
  braid() {
    const slow = manual()
    return {
      items: concat([1, slow.source]),
      isWaiting: () => slow.runs,
      isClosed: () => slow.signal.aborted,
    }
  },
  nested() {
    const { items, ...state } = IDLE_STREAMS.braid()
    async function* loop() {
      for await (const item of run(items)) yield item
    }
    return { items: loop(), ...state }
  },
}

t.test(
  'a reader that leaves during a pull cancels it and closes the stream, in a route or in run',
  async (t) => {
    let idle
    const app = await startApp(t, {
      routes: [stream({ path: '/', item: Type.Number() }, () => idle.items)],
      env: { REQUEST_TIMEOUT_MS: '600000' },
    })
    for (const [name, make] of Object.entries(IDLE_STREAMS)) {
      idle = make()
      const response = await app.open('/')
      t.equal(await lineReader(response)(), 1)
      await until(idle.isWaiting ?? (() => true))
      response.destroy()
      await until(idle.isClosed, `${name} is closed in a route`)

      const { items, isWaiting = () => true, isClosed } = make()
      const reader = run(concat(items), { env: { REQUEST_TIMEOUT_MS: '600000' } })[Symbol.asyncIterator]()
      await reader.next()
      const pull = t.rejects(reader.next(), /closed/)
      await flush()
      await until(isWaiting)
      await Promise.all([reader.return(), pull])
      await until(isClosed, `${name} is closed in run`)
    }
  },
)
