import t from 'tap'
import { concat, Failure, source, Type, zip, zipAll } from 'braid-bff'
import { failureOf, mockApi, valueOf } from '../helpers/apis.js'
import { collect, flush, manual, onMockTime, start } from '../helpers/sources.js'

const failing = (kind) => source(() => Promise.reject(new Failure(kind)))
const outcomeOf = async (subject, options) => {
  const running = start(subject, options)
  while (!running.outcome) await flush()
  return running.outcome
}
const kindsOf = ({ degradations }) => degradations.map(({ kind }) => kind)

t.test('optional covers not-found alone, and hides no default that led to it', async (t) => {
  t.equal(await valueOf(failing('not-found').optional()), null)
  t.match(await failureOf(zipAll([failing('not-found'), failing('timeout')]).optional()), {
    kind: 'not-found',
  })
  const byDefaultId = failing('timeout')
    .orElse(-1)
    .flatMap(() => failing('not-found'))
  const outcome = await outcomeOf(byDefaultId.optional())
  t.strictSame([outcome.value, kindsOf(outcome)], [null, ['timeout']])
})

t.test('mapFailure changes the kind that later operators see, or leaves it', async (t) => {
  t.equal(
    await valueOf(
      failing('denied')
        .mapFailure(() => new Failure('not-found'))
        .optional(),
    ),
    null,
  )
  t.match(await failureOf(failing('denied').mapFailure(() => undefined)), {
    kind: 'denied',
    status: undefined,
  })
  t.match(await failureOf(failing('denied').mapFailure(() => 'text')), {
    message: /expects a Problem, a Failure/,
  })
  t.match(await failureOf(failing('denied').mapFailure(async () => {})), { message: /promise/ })
  const bug = new Error('bug')
  t.equal(await failureOf(source(() => Promise.reject(bug)).mapFailure(() => t.fail('it saw a bug'))), bug)
})

t.test("a failure has the upstream's status, and the body of a 4xx", async (t) => {
  const Code = Type.Object({ code: Type.Integer() })
  const { api } = await mockApi(
    t,
    { get: { path: '/{status}/{body}', response: Type.Object({ id: Type.Integer() }), retries: 0 } },
    { answer: (call) => call.send(+call.url.split('/')[1], decodeURIComponent(call.url.split('/')[2])) },
  )
  const coded = '{"code":7,"more":1}'
  for (const [status, body] of [
    [404, { code: 7 }],
    [429, { code: 7 }],
    [500, undefined],
    [200, undefined],
  ]) {
    const failure = await failureOf(api.get(status, coded))
    t.strictSame([failure.status, failure.body(Code)], [status, body])
  }
  const failure = await failureOf(zipAll([api.get(409, 'In use')]))
  t.strictSame([failure.status, failure.body(Code), failure.body(Type.String())], [409, undefined, 'In use'])
  t.equal(await valueOf(api.get(400, coded).orElse((failure) => failure.body(Code).code)), 7)
})

t.test('toArray gathers a stream, and fails rather than cut it', async (t) => {
  t.strictSame(await valueOf(concat([1, 2]).toArray({ max: 2 })), [1, 2])
  let isClosed = false
  async function* endless() {
    try {
      for (;;) yield 1
    } finally {
      isClosed = true
    }
  }
  t.match(await failureOf(concat(endless()).toArray({ max: 2 })), {
    kind: 'invalid',
    message: /more than 2 items/,
  })
  t.ok(isClosed)
  t.match(await failureOf(concat(endless()).toArray()), { message: /more than 10000 items/ })
  t.throws(() => concat([]).toArray({ max: -1 }), /max of toArray/)
  t.strictSame(kindsOf(await outcomeOf(concat([1, failing('timeout').orElse(2)]).toArray())), ['timeout'])
})

t.test('toArray does not take what is left of an iterator for all of it', async (t) => {
  const list = concat([1, 2].values()).toArray()
  t.strictSame(await valueOf(list), [1, 2])
  await t.rejects(valueOf(list), /a second time/)
})

t.test("toArray keeps to the request's call limit, and stops when it is let go", async (t) => {
  const calls = concat([1, 2, 3]).map((n) => source(() => n))
  t.match(await outcomeOf(calls.toArray(), { limits: { maxCalls: 2 } }), {
    error: { name: 'CallLimitError' },
  })
  const [first, second, sibling] = [manual(), manual(), manual()]
  start(zip([concat([first.source, second.source]).toArray(), sibling.source]))
  await flush()
  await sibling.reject(new Failure('denied'))
  t.strictSame([first.signal.aborted, second.runs], [true, 0])
})

t.test(
  "toArray has one deadline for all its steps, the request's",
  onMockTime(async (t, clock) => {
    const steps = [manual(), manual()]
    const list = concat(steps.map((step) => step.source)).toArray()
    const running = start(list.orElse('late'), { limits: { deadlineMs: 100 } })
    await clock.tickAsync(60)
    await steps[0].resolve(1)
    await clock.tickAsync(40)
    t.strictSame([running.outcome.value, kindsOf(running.outcome)], ['late', ['timeout']])
    t.ok(steps[1].signal.aborted)
  }),
)

t.test('concat gives the items of the streams among its sources, each begun in its turn', async (t) => {
  const late = manual()
  const items = concat([1, concat([2, concat([3])]), [4], concat([5]), concat([late.source])])
  const reader = items[Symbol.asyncIterator]()
  for (const expected of [1, 2, 3, [4], 5]) t.strictSame((await reader.next()).value, expected)
  await reader.return()
  t.equal(late.runs, 0)
  t.strictSame(await collect(concat([concat([1, 2]), 3]).map((n) => n * 2)), [2, 4, 6])
  const value = concat([1])
  t.equal((await collect(concat([source(() => value)])))[0], value, "a source's value stays whole")
  const emptyByDefault = concat(concat([failing('timeout').orElse(0)]).map(() => concat([])))
  await t.rejects(collect(emptyByDefault), { kind: 'timeout' }, 'no item could carry the flag')
  const gathered = await outcomeOf(emptyByDefault.toArray())
  t.strictSame([gathered.value, kindsOf(gathered)], [[], ['timeout']])
})
