import t from 'tap'
import { each, Failure, run, source, zip, zipAll } from 'braid-bff'
import { flush, manual, onMockTime, start } from '../helpers/sources.js'

const failing = (kind) => source(() => Promise.reject(new Failure(kind)))

t.test('nothing starts until it is needed, and then once for all that depend on it', async (t) => {
  const shared = manual()
  const graph = zip([shared.source.map((n) => n + 1), shared.source.flatMap((n) => zip([n, shared.source]))])
  await flush()
  t.equal(shared.runs, 0)
  const running = start(graph)
  await shared.resolve(1)
  t.equal(shared.runs, 1)
  t.strictSame(running.outcome.value, [2, [1, 1]])
})

t.test('a source kept at module level shares nothing between requests', async (t) => {
  let calls = 0
  const counter = each([0], () => source(() => ++calls))
  t.strictSame(await Promise.all([run(counter), run(counter)]), [[1], [2]])
  const withDefault = failing('timeout').orElse({ tags: [] })
  ;(await run(withDefault)).tags.push('changed')
  t.strictSame(await run(withDefault), { tags: [] })
})

t.test('zip keeps names and positions, whatever the order of completion', async (t) => {
  const [a, b] = [manual(), manual()]
  const running = start(zip({ a: a.source, plain: 3, list: zip([b.source, a.source]) }))
  t.strictSame([a.runs, b.runs], [1, 1], 'both run at once')
  await b.resolve('b')
  await a.resolve('a')
  t.equal(JSON.stringify(running.outcome.value), '{"a":"a","plain":3,"list":["b","a"]}')
})

t.test('zip takes nothing, and a thousand', async (t) => {
  t.strictSame(await run(zip({})), {})
  t.strictSame(await run(zip([])), [])
  const hands = Array.from({ length: 1000 }, () => manual())
  const running = start(zip(hands.map((hand) => hand.source)))
  await Promise.all(hands.toReversed().map((hand, index) => hand.resolve(999 - index)))
  t.strictSame(running.outcome.value, [...hands.keys()])
})

t.test('the first failure fails a zip and cancels its siblings', async (t) => {
  const [a, b] = [manual(), manual()]
  const running = start(zip([a.source, b.source]))
  await b.reject(new Failure('unavailable'))
  t.equal(running.outcome.error.kind, 'unavailable')
  t.ok(a.signal.aborted)
  t.notOk(b.signal.aborted, 'what has ended is not aborted')
  await a.reject(new Error('a late rejection is dropped'))
  t.equal(running.outcome.error.kind, 'unavailable')
})

t.test('zipAll waits, and reports every failure in order', async (t) => {
  const [a, b, c] = [manual(), manual(), manual()]
  const running = start(zipAll({ a: a.source, b: b.source, c: c.source }))
  await c.reject(new Failure('not-found'))
  await a.reject(new Failure('timeout'))
  t.equal(running.outcome, undefined)
  await b.resolve(1)
  const failures = running.outcome.error.failures.map(({ field, failure }) => `${field}=${failure.kind}`)
  t.strictSame(failures, ['a=timeout', 'c=not-found'])
  await t.rejects(
    run(zipAll([failing('timeout'), failing('denied')]).orElse(null)),
    'a default must cover them all',
  )
})

t.test('a source with no value is a success', async (t) => {
  const slow = manual()
  const running = start(zip({ none: source(() => {}), slow: slow.source }))
  await flush()
  await slow.resolve(1)
  t.strictSame(running.outcome.value, { none: undefined, slow: 1 })
})

t.test(
  'cancelling reaches a source only when nothing else needs it',
  onMockTime(async (t, clock) => {
    const shared = manual({ name: 'db' })
    const running = start(
      zip([shared.source.timeout(10).orElse((failure) => failure.upstream), shared.source.timeout(30)]),
    )
    clock.tick(10)
    t.notOk(shared.signal.aborted)
    await shared.resolve('late')
    t.strictSame(running.outcome.value, ['db', 'late'])
    t.equal(clock.countTimers(), 0)
  }),
)

t.test(
  'a read that was cancelled starts anew for a later need; a write is seen through',
  onMockTime(async (t, clock) => {
    for (const write of [false, true]) {
      const work = manual({ write })
      const running = start(work.source.timeout(10).orElse(work.source))
      clock.tick(10)
      await work.resolve('done')
      t.strictSame([running.outcome.value, work.runs], ['done', write ? 1 : 2])
    }
  }),
)

t.test('what follows a write runs even if the caller has left', async (t) => {
  const [write, after, read] = [manual({ write: true }), manual(), manual()]
  start(write.source.flatMap(() => after.source)).cancel()
  start(read.source).cancel()
  await write.resolve()
  t.strictSame([write.signal.aborted, after.runs, read.signal.aborted], [false, 1, true])
})

t.test('orElse covers the kinds named, never denied unless named, and never a bug', async (t) => {
  t.equal(await run(failing('rejected').orElse('default')), 'default')
  t.equal(await run(failing('invalid').orElse(({ kind }) => kind, 'outage')), 'invalid')
  t.equal(await run(failing('timeout').orElse(source(() => 'second'))), 'second')
  t.equal(await run(failing('denied').orElse('default', 'denied')), 'default')
  await t.rejects(run(failing('denied').orElse('default')), { kind: 'denied' })
  await t.rejects(run(failing('not-found').orElse('default', 'outage')), { kind: 'not-found' })
  await t.rejects(run(failing('timeout').orElse('default'), { strict: true }), { kind: 'timeout' })
  await t.rejects(
    run(
      zip({})
        .map(({ no }) => no.such)
        .orElse('default'),
    ),
    TypeError,
  )
})

t.test('a rejection is a bug unless rejectsAs gives it a kind', async (t) => {
  const query = (options) =>
    source(() => Promise.reject(new Error('refused')), options).orElse((f) => `${f.upstream} ${f.kind}`)
  await t.rejects(run(query()), /refused/)
  await t.rejects(run(query({ rejectsAs: () => undefined })), /refused/)
  t.equal(await run(query({ name: 'db', rejectsAs: 'unavailable' })), 'db unavailable')
})

t.test(
  "at the request's deadline, each pending source takes its own default",
  onMockTime(async (t, clock) => {
    const [slow, never] = [manual(), manual()]
    const graph = zip({
      inner: zip([1, slow.source.orElse('default')]),
      chained: slow.source.orElse(never.source).orElse(0),
    })
    const running = start(graph, { limits: { deadlineMs: 100 } })
    clock.tick(99)
    t.equal(running.outcome, undefined)
    clock.tick(1)
    t.strictSame(running.outcome.value, { inner: [1, 'default'], chained: 0 })
    t.strictSame([slow.signal.aborted, never.runs, clock.countTimers()], [true, 0, 0])
  }),
)

t.test('pick spreads one value over several fields', async (t) => {
  const whole = manual()
  const running = start(zip({ ...whole.source.pick('a', 'b'), more: 3 }))
  await whole.resolve({ a: 1, b: 2, hidden: true })
  t.strictSame([running.outcome.value, whole.runs], [{ a: 1, b: 2, more: 3 }, 1])
})

t.test("run stops at its signal, with the signal's reason", async (t) => {
  const [work, controller] = [manual(), new AbortController()]
  const result = run(work.source, { signal: controller.signal })
  await flush()
  controller.abort(new Error('enough'))
  await t.rejects(result, /enough/)
  t.ok(work.signal.aborted)
  await t.rejects(run(work.source, { signal: controller.signal }), /enough/)
  t.equal(work.runs, 1)
})

t.test('misuse says what was expected and what was received', async (t) => {
  const one = source(() => 1)
  t.throws(() => zip(one, one), /zip expects one record or one array; received an instance of Source/)
  t.throws(() => zip([Promise.reject(new Error('unheard'))]), /cannot take a promise/)
  t.throws(() => one.map(), /map expects a function; received undefined/)
  t.throws(() => one.timeout('5s'), /timeout expects a whole number .* received "5s"/)
  t.throws(() => one.orElse(0, 'notfound'), /orElse covers outage, .* received "notfound"/)
  t.throws(() => each(one, (n) => n), /each expects an array/)
  t.throws(() => new Failure('oops'), /kind is one of timeout/)
  await t.rejects(run(one.map(async (n) => n)), /cannot take a promise/)
})
