import { setImmediate } from 'node:timers/promises'
import t from 'tap'
import { composite, concat, Problem, proxy, steps, stream, Type } from 'braid-bff'
import { serveBank, writesOf } from '../helpers/bank.js'
import { lineReader, PROGRESSIVE, STRICT, until } from '../helpers/http.js'

const SHORT = { env: { REQUEST_TIMEOUT_MS: '200' } }
const Row = Type.Object({ id: Type.Integer() })

/** Sends the request, and leaves it once the bank has been asked for `part`. Gives that call. */
async function leaveAt({ post, mock, logs }, part) {
  const leaving = new AbortController()
  post({ signal: leaving.signal }).catch(() => {})
  const call = await mock.next(part)
  leaving.abort()
  await until(() => logs.some(({ status }) => status === 499))
  return call
}

t.test('what an async route returns is selected and streamed as any route is', async (t) => {
  const app = await serveBank(t, (bank) => async ({ step }) => ({
    a: await step(bank.read(1)),
    b: bank.read(0),
  }))
  t.strictSame((await app.post({}, '?fields=a')).body, { a: { id: 1 } })
  t.strictSame(app.mock.urls(), ['/read/1'])
  const next = lineReader(await app.open('/', { method: 'POST', ...PROGRESSIVE }))
  t.strictSame(await next(), { field: 'a', value: { id: 1 } })
  ;(await app.mock.next('read/0')).json({ id: 9 })
  t.strictSame(await next(), { field: 'b', value: { id: 9 } })
})

t.test('streams, proxies, lists and routes with no response may be async, or be wrapped', async (t) => {
  const wrapped = (route) => (request) => route(request)
  const app = await serveBank(t, (bank) => [
    stream({ path: '/stream', item: Row }, async ({ step }) =>
      concat([await step(bank.read(404).orElse({ id: 0 })), bank.read(2)]),
    ),
    proxy({ path: '/proxy' }, async ({ step }) => (await step(bank.read(1)), bank.file())),
    proxy({ path: '/stepped' }, ({ step }) => step(bank.file())),
    composite({ path: '/list', response: Type.Array(Row) }, async ({ step }) => [
      await step(bank.read(1)),
      bank.read(2),
    ]),
    composite(
      { path: '/none' },
      wrapped(async ({ step }) => void (await step(bank.debit(404).orElse(null)))),
    ),
  ])
  t.match(
    (await app.ask('/stream')).lines,
    [0, 2].map((id) => ({ id, degraded: { item: 'not-found' } })),
  )
  for (let round = 0; round < 2; round++) {
    for (const path of ['/proxy', '/stepped']) t.strictSame((await app.ask(path)).body, { id: 1 })
    t.strictSame((await app.ask('/list')).body, [{ id: 1 }, { id: 2 }])
    t.match(await app.ask('/none'), { status: 204, degraded: 'item=not-found' })
  }
})

t.test("a step's fallback flags every field, and a failure that is caught flags none", async (t) => {
  const { post } = await serveBank(t, (bank) => async ({ step, query }) => {
    if (!query.n) return { a: await step(bank.read(503).orElse(null)) }
    const Refusal = Type.Object({ code: Type.String() })
    return { a: await step(bank.read(409)).catch((failure) => failure.body(Refusal).code) }
  })
  t.match(await post(), { status: 200, degraded: 'a=unavailable, b=unavailable' })
  t.equal((await post(STRICT)).status, 502)
  t.match(await post({}, '?n=1'), { body: { a: 'no' }, degraded: undefined })
})

t.test('steps share their lookups, and those that start together are batched', async (t) => {
  const route =
    (bank) =>
    async ({ step }) => {
      const rows = await Promise.all([1, 2, 3].map(async (id) => (await null, step(bank.read(id)))))
      rows[0].id = 'changed'
      return { a: await step({ again: bank.read(1) }), b: bank.read(2) }
    }
  const { post, mock } = await serveBank(t, route, { options: { batch: true } })
  t.strictSame((await post()).body, { a: { again: { id: 1 } }, b: { id: 2 } })
  t.strictSame(mock.urls(), ['/rows?id=1&id=2&id=3'])
})

t.test('a loop that pauses between its steps gets a new answer each time', async (t) => {
  const { post, mock } = await serveBank(t, (bank) => async ({ step }) => {
    while ((await step(bank.read(0))).id < 3) await setImmediate()
    return {}
  })
  const answer = post()
  for (const id of [1, 2, 3]) (await mock.next()).json({ id })
  t.equal((await answer).status, 200)
})

t.test(
  'at a deadline before any write, the function goes on once, on fallbacks, and writes nothing',
  async (t) => {
    const seen = []
    const work = (bank) => async (step) => {
      seen.push('called')
      const a = await step(bank.read(0).orElse('late'))
      for (const next of [bank.read(2), bank.debit(1)]) await step(next).catch(({ kind }) => seen.push(kind))
      return { a, b: bank.read(3).orElse('skipped') }
    }
    for (const route of [
      (bank) =>
        async ({ step }) =>
          work(bank)(step),
      (bank) => () => steps(work(bank)),
    ]) {
      const { post, mock } = await serveBank(t, route, SHORT)
      t.match(await post(), { status: 200, body: { a: 'late', b: 'skipped' }, degraded: /timeout/ })
      t.strictSame([seen.splice(0), mock.urls()], [['called', 'timeout', 'timeout'], ['/read/0']])
      await mock.calls[0].abandoned
    }
    const stuck = await serveBank(t, () => () => new Promise(() => {}), SHORT)
    t.equal((await stuck.post()).status, 504)
  },
)

t.test('a step rejects if its caller leaves before any write', async (t) => {
  const seen = []
  const app = await serveBank(t, (bank) => async ({ step }) => {
    for (const next of [bank.read(0), bank.debit(1)]) await step(next).catch(({ name }) => seen.push(name))
  })
  await (
    await leaveAt(app, 'read')
  ).abandoned
  await until(() => seen.length === 2)
  t.strictSame([seen, app.mock.urls()], [['Failure', 'Failure'], ['/read/0']])
})

t.test('after a write it runs to its end on real results, with the writes that it returns', async (t) => {
  const route =
    (bank) =>
    async ({ step }) => {
      const { id } = await step(bank.debit(0).orElse({ id: 99 }))
      return { a: bank.read(id).flatMap((row) => bank.credit(row.id)) }
    }
  const [left, late] = [await serveBank(t, route), await serveBank(t, route, SHORT)]
  const answer = await late.post()
  t.strictSame([answer.status, writesOf(answer)], [504, ['debit unknown']])
  for (const [{ mock }, debit] of [
    [left, await leaveAt(left, 'debit')],
    [late, await late.mock.next('debit')],
  ]) {
    debit.json({ id: 5 })
    await until(() => mock.calls.length === 3)
    t.strictSame(mock.urls(), ['/debit/0', '/read/5', '/credit/5'])
  }
})

t.test('an undo runs after its caller has gone, and past the limit on calls', async (t) => {
  const route =
    (bank) =>
    async ({ step }) => {
      for (let id = 0; ; id++) await step(bank.debit(id), { undo: () => bank.refund(id + 1) })
    }
  const app = await serveBank(t, route, { env: { MAX_UPSTREAM_CALLS: '2' } })
  ;(await leaveAt(app, 'debit')).json({ id: 0 })
  await until(() => app.logs.filter(({ outcome }) => outcome === 'undone').length === 2)
  t.strictSame(app.mock.urls(), ['/debit/0', '/debit/1', '/refund/2', '/refund/1'])
})

t.test('a problem, the log and a metric tell what was undone and what stands', async (t) => {
  const app = await serveBank(t, (bank) => async ({ step, query }) => {
    await step(bank.debit(1), { undo: () => bank.refund(query.n) })
    await step(bank.audit(), { undo: null })
    throw new Problem(503, 'No.')
  })
  const standing = () => app.metric('braid_writes_left_standing_total{method="POST",route="/"}')
  for (const [refund, outcome, count] of [
    [1, 'undone', 0],
    [409, 'made', 1],
    [500, 'unknown', 2],
  ]) {
    const answer = await app.post({}, `?n=${refund}`)
    t.strictSame(
      [answer.body.detail, writesOf(answer), await standing()],
      ['No.', [`debit ${outcome}`, 'audit made'], count],
    )
  }
  t.match(
    app.logs.filter(({ level }) => level === 50),
    [
      { why: 'an undo failed', kind: 'rejected', writes: [{ operation: 'debit', outcome: 'made' }] },
      { kind: 'unavailable', writes: [{ operation: 'debit', outcome: 'unknown' }] },
    ],
  )
})

t.test('a retry has the same keys, except for a write that was undone', async (t) => {
  const { post, mock } = await serveBank(t, (bank) => async ({ step, query }) => {
    await step(bank.debit(1), { undo: () => bank.refund(1) })
    await step(bank.debit(query.n))
  })
  async function keysOf(status, authorization = 'ann') {
    await post({ headers: { 'idempotency-key': 'K', authorization } }, `?n=${status}`)
    return mock.calls.splice(0).map(({ headers }) => headers['idempotency-key'])
  }
  const unsettled = await keysOf(500)
  t.strictSame([unsettled[0], await keysOf(500)], ['K', unsettled])
  const [refunded, again] = [await keysOf(409), await keysOf(409)]
  t.strictSame([refunded[0], again[1]], ['K', refunded[1]])
  t.equal(new Set([...refunded, ...again]).size, 5, 'a new debit, and a new refund for it')
  t.equal((await keysOf(500, 'bob'))[0], 'K')
})

t.test('a write that is returned and fails leaves the steps standing, and the log says so', async (t) => {
  const app = await serveBank(t, (bank) => async ({ step, query }) => {
    await step(bank.debit(1), { undo: () => bank.refund(1) })
    return { a: 1, b: query.n ? bank.credit(query.n) : bank.read(503).orElse(null) }
  })
  t.match(await app.post({}, '?fields=b'), { status: 200, degraded: 'b=unavailable' })
  t.strictSame(writesOf(await app.post({}, '?n=409')), ['debit made', 'credit failed'])
  t.match(
    app.logs.filter(({ level }) => level === 50),
    { length: 1, 0: { why: /only a step/ } },
  )
})

t.test("a caller's precondition cannot fail an undo", async (t) => {
  const route =
    (bank) =>
    async ({ step }) => {
      await step(bank.debit(1), { undo: () => bank.refund(1) })
      await step(bank.credit(412))
    }
  const { post, mock } = await serveBank(t, route, { env: { FORWARD_HEADERS: 'if-match' } })
  await post({ headers: { 'if-match': '"1"' } })
  t.strictSame(
    mock.calls.map(({ headers }) => headers['if-match']),
    ['"1"', '"1"', undefined],
  )
})

t.test("a program's own request.step stays its own", async (t) => {
  const spec = () => ({
    hooks: { onRequest: async (request) => void (request.step = 3) },
    guard: ({ step }) => step === 3,
  })
  const { post } = await serveBank(
    t,
    () =>
      ({ step }) => ({ a: step }),
    { spec },
  )
  t.strictSame((await post()).body, { a: 3 })
})
