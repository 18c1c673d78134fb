import t from 'tap'
import { concat, Failure, guard, Problem, run, source, steps, zip } from 'braid-bff'
import { flush, manual, start } from '../helpers/sources.js'

const failing = (kind = 'rejected') => source(() => Promise.reject(new Failure(kind)))

t.test('a step takes a source, a record or a list, and rejects with the failure itself', async (t) => {
  const one = source(() => 1)
  const failure = new Failure('timeout')
  const result = steps(async (step) => [
    await step(one),
    await step({ one, two: 2 }),
    await step([one, steps(async () => ({ one }))]),
    await step(source(() => Promise.reject(failure))).catch((error) => error === failure),
  ])
  t.strictSame(await run(result), [1, { one: 1, two: 2 }, [1, { one: 1 }], true])
})

t.test("a function's own values keep their identity after an await", async (t) => {
  const item = {}
  t.ok(await run(steps(async (step) => (await flush(), (await step(zip({ item }))).item === item))))
})

t.test('a step that is not awaited is waited for, and its failure is not lost', async (t) => {
  for (const denied of [() => guard(false), () => failing('denied')]) {
    const slips = [
      async (step) => void step(denied()),
      async (step) => (step(denied()), await step(source(flush)), await flush()),
      async (step) => [1].forEach(async () => await step(denied())),
      async (step) => void Promise.all([step(denied())]),
    ]
    for (const slip of slips) await t.rejects(run(steps(slip)), { kind: 'denied' }, String(slip))
  }
  t.equal(await run(steps(async (step) => void step(failing()).catch(() => {}))), undefined)
})

t.test('the loser of a race is cancelled, and so is the sibling of a caught failure', async (t) => {
  const forms = [
    (step, slow) => Promise.race([step(slow), flush().then(flush)]),
    (step, slow) => Promise.any([step(slow), step(source(flush))]),
    (step, slow) => Promise.all([slow, failing()].map(async (one) => await step(one))).catch(() => {}),
  ]
  for (const form of forms) {
    const slow = manual()
    await run(steps((step) => form(step, slow.source)))
    t.ok(slow.signal.aborted)
  }
})

t.test('a helper that a failure leaves behind runs its finally', async (t) => {
  const ended = []
  const helper = (step, work) => step(work).finally(() => ended.push(work))
  const works = [failing(), manual().source]
  await t.rejects(run(steps((step) => Promise.all(works.map((work) => helper(step, work))))), {
    kind: 'rejected',
  })
  await flush()
  t.equal(ended.length, 2)
})

t.test('a function is not called before it is needed, and once however often it is', async (t) => {
  let calls = 0
  const counted = steps(async () => ++calls)
  t.equal(calls, 0)
  t.strictSame(await run(zip([counted, counted.flatMap(() => counted)])), [1, 1])
})

t.test('a loop that never ends is stopped, and lets timers run meanwhile', async (t) => {
  const spin = steps(async (step) => {
    for (;;) await step(guard(false)).catch(() => {})
  })
  await t.rejects(run(spin, { env: { REQUEST_TIMEOUT_MS: '600000' } }), /10000 steps/)
  const running = start(spin)
  await flush()
  t.equal(running.outcome, undefined)
  running.cancel()
})

t.test('a mistake in a step names the right form, before anything is written', async (t) => {
  const write = manual({ write: true })
  const table = [
    [[undefined], /expects a source.*received undefined/],
    [[Promise.resolve()], /Await a promise by itself/],
    [[concat([])], /toArray/],
    [[write.source, { rollback: () => {} }], /no key rollback/],
    [[write.source, () => {}], /read like { undo/],
    [[write.source, { undo: write.source }], /the undo is an instance of Source/],
    [[write.source, { undo: async () => {} }], /not async/],
  ]
  for (const [args, message] of table) await t.rejects(run(steps(async (step) => step(...args))), message)
  await t.rejects(run(steps(async () => new Problem(409, 'No.'))), /throw it instead/)
  const kept = await run(steps(async (step) => ({ step })))
  await t.rejects(kept.step(write.source), /after its function had ended/)
  t.equal(write.runs, 0)
})
