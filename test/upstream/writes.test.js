import t from 'tap'
import {
  composite,
  concat,
  each,
  Failure,
  run,
  source,
  stream,
  Type,
  upstream,
  zip,
  zipStreams,
} from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { freePort, PROGRESSIVE, until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { collect, manual } from '../helpers/sources.js'

const Entry = Type.Object({ id: Type.Integer() })
const Profile = Type.Object({ name: Type.String(), plan: Type.Optional(Type.String({ default: 'free' })) })
const OPERATIONS = {
  read: { path: '/read/{id}' },
  debit: { method: 'POST', path: '/debit/{id}' },
  refund: { method: 'POST', path: '/debit/{id}' },
  credit: { method: 'POST', path: '/credit' },
  create: { method: 'POST', path: '/entries', body: Entry, response: Entry },
  patch: { method: 'PATCH', path: '/profile', body: Profile },
}
const POST = { method: 'POST' }

/** Serves a POST whose record `build` makes from the bank, which answers by hand unless given `answer`. */
async function startBank(t, build, { answer, env, options, spec, routes = () => [] } = {}) {
  const mock = await mockUpstream(t, answer)
  const bank = upstream('bank', OPERATIONS, { url: mock.url, retries: 0, timeoutMs: 60_000, ...options })
  const response = Type.Object({ result: Type.Optional(Type.Unknown()) })
  const route = composite({ method: 'POST', path: '/', response, ...spec }, (request) => build(bank, request))
  const app = await startApp(t, { routes: [route, ...routes(bank)], env })
  return { ...app, mock, post: (more) => app.ask('/', { ...POST, ...more }) }
}

const transfer = (bank) =>
  bank
    .read('first')
    .flatMap(() => bank.debit(1))
    .flatMap(() => bank.read('between'))
    .flatMap(() => bank.credit())
const succeed = async (mock, ...parts) => {
  for (const part of parts) (await mock.next(part)).send(204)
}
const entry = (operation, outcome, more) => ({ upstream: 'bank', operation, outcome, ...more })

t.test('a chain goes on when a sibling fails, and the problem waits to tell of it', async (t) => {
  const { mock, post } = await startBank(t, (bank) => ({
    result: transfer(bank),
    a: bank.read('sibling'),
    b: bank.read('idle'),
  }))
  const answer = post()
  await succeed(mock, 'first')
  const [debit, sibling, idle] = await Promise.all(['debit', 'sibling', 'idle'].map(mock.next))
  sibling.send(500)
  await idle.abandoned
  debit.send(204)
  await succeed(mock, 'between', 'credit')
  const { status, body } = await answer
  t.strictSame([status, body.writes], [502, [entry('debit', 'made'), entry('credit', 'made')]])
})

t.test('a chain goes on when its caller leaves, and its end is logged', async (t) => {
  const { mock, post, logs } = await startBank(t, (bank) => ({
    result: transfer(bank),
    idle: bank.read('idle'),
  }))
  const leaving = new AbortController()
  post({ signal: leaving.signal }).catch(() => {})
  await succeed(mock, 'first')
  const [debit, idle] = await Promise.all(['debit', 'idle'].map(mock.next))
  leaving.abort()
  await idle.abandoned
  debit.send(204)
  await succeed(mock, 'between')
  ;(await mock.next('credit')).send(409)
  await until(() => logs.some(({ msg }) => msg === 'a chain of writes failed with nobody waiting'))
  t.match(
    logs.filter(({ msg }) => msg === 'a write ended after its request'),
    [entry('debit', 'made'), entry('credit', 'failed')],
  )
})

t.test("at the request's deadline the answer goes, and the chain never sees a timeout", async (t) => {
  const env = { REQUEST_TIMEOUT_MS: '300' }
  const answer = (call) => /debit/.test(call.url) || call.send(204)
  const required = await startBank(t, (bank) => ({ result: transfer(bank).orElse(bank.debit('refund')) }), {
    env,
    answer,
  })
  const { status, body } = await required.post()
  t.strictSame([status, body.writes], [504, [entry('debit', 'unknown')]])
  await succeed(required.mock, 'debit')
  await until(() => required.mock.urls().includes('/credit'))
  t.notMatch(required.mock.urls().join(), /refund/)

  const optional = await startBank(t, (bank) => ({ result: zip([1, transfer(bank).orElse('pending')]) }), {
    env,
    answer,
  })
  t.match(await optional.post(), {
    status: 200,
    degraded: 'result=timeout',
    body: { result: [1, 'pending'] },
  })
  await succeed(optional.mock, 'debit')
  await until(() => optional.mock.urls().includes('/credit'))
})

t.test("a sibling cannot use up a chain's calls", async (t) => {
  const build = (bank) => ({
    result: bank.debit(1).flatMap(() => bank.credit()),
    many: each([1, 2, 3, 4], (id) => bank.read(id)),
  })
  const { post } = await startBank(t, build, {
    env: { MAX_UPSTREAM_CALLS: '3' },
    answer: (call) => call.send(204),
  })
  t.match(await post(), { status: 422, body: { writes: [entry('debit', 'made'), entry('credit', 'made')] } })
})

t.test('a problem says how each write ended, and invites no retry once one may have been made', async (t) => {
  const shut = source(() => Promise.reject(new Failure('circuit-open')))
  const build = (bank) => ({ result: each([1, 2], (id) => bank.debit(id).orElse(null)).flatMap(() => shut) })
  const table = [
    [(call) => call.send(201), 'made'],
    [(call) => call.send(303), 'made'],
    [(call) => call.send(409), 'failed'],
    [(call) => call.send(429), 'failed'],
    [(call) => call.send(500), 'unknown'],
    [(call) => call.socket.destroy(), 'unknown'],
    [() => {}, 'unknown', { timeoutMs: 300 }],
    [() => {}, 'failed', { url: `http://127.0.0.1:${await freePort()}` }],
  ]
  for (const [answer, outcome, options] of table) {
    const { status, body, headers } = await (await startBank(t, build, { answer, options })).post()
    t.strictSame(
      [status, body.writes, headers['retry-after']],
      [503, [entry('debit', outcome, { count: 2 })], outcome === 'failed' ? '1' : undefined],
    )
  }
})

t.test('so do the last line of a stream, and the problem of a hook; and the list is bounded', async (t) => {
  const late = manual()
  const named = (_, index) => source(() => {}, { write: true, name: `table${index}` })
  const { post, ask } = await startBank(t, (bank) => ({ result: bank.debit(1).map(() => 1) }), {
    answer: (call) => call.send(call.url === '/credit' ? 500 : 204),
    spec: {
      hooks: {
        onSend: async (_, reply) =>
          (reply.statusCode === 200 && Promise.reject(new Error('bug'))) || undefined,
      },
    },
    routes: (bank) => [
      stream({ ...POST, path: '/items', item: Type.Unknown() }, () =>
        concat([bank.debit(1), bank.credit()]).map(() => 1),
      ),
      composite(
        { ...POST, path: '/many', response: Type.Object({ a: Type.Unknown(), b: Type.Unknown() }) },
        () => ({
          a: each(Array(100).fill(), named),
          b: late.source,
        }),
      ),
    ],
  })
  t.match(await post(), { status: 500, body: { writes: [entry('debit', 'made')] } })
  t.strictSame((await ask('/items', POST)).lines[1].error.writes, [
    entry('debit', 'made'),
    entry('credit', 'unknown'),
  ])
  const response = ask('/many', { ...POST, ...PROGRESSIVE })
  await until(() => late.runs)
  await late.reject(new Failure('invalid'))
  const { lines, body } = await response
  const { writes } = body ?? lines.at(-1).error
  t.strictSame(
    [writes.length, writes.at(-1)],
    [33, { upstream: null, operation: null, outcome: 'made', count: 68 }],
  )
})

t.test('a write with no body gets its result from Location, within the origin', async (t) => {
  const options = { keepHeaders: ['set-cookie'] }
  const hooks = {
    onSend: async ({ upstreamHeaders }, reply) => void reply.headers(upstreamHeaders.bank ?? {}),
  }
  const { mock, post } = await startBank(t, (bank) => ({ result: bank.create({ body: { id: 0 } }) }), {
    options,
    spec: { hooks },
  })
  const answering = (status, location, found = 200) => {
    mock.calls.length = 0
    mock.answer = (call) =>
      call.method === 'GET'
        ? call.send(found, '{"id":7}')
        : call.send(status, '', { ...(location && { location }), 'set-cookie': 'a=1' })
    return post({ headers: { 'idempotency-key': 'k', authorization: 'me' } })
  }
  for (const status of [201, 202, 303]) {
    t.match(await answering(status, 'entries/7'), {
      body: { result: { id: 7 } },
      headers: { 'set-cookie': ['a=1'] },
    })
    const headers = { authorization: 'me', 'content-type': undefined, 'idempotency-key': undefined }
    t.match(mock.calls, { length: 2, 1: { method: 'GET', url: '/entries/7', body: /^$/, headers } })
  }
  const other = await mockUpstream(t)
  for (const row of [[201], [204], [303], [201, `${other.url}/7`], [202, '/entries/7', 404]]) {
    t.match(await answering(...row), {
      status: 502,
      body: { failures: [{ kind: 'invalid' }], writes: [entry('create', 'made')] },
    })
  }
  t.strictSame(other.calls, [])
})

t.test(
  '303 is a success, which needs no GET if there is no result and never opens the breaker',
  async (t) => {
    const { mock, post } = await startBank(t, (bank) => ({ done: bank.credit() }), {
      answer: (call) => call.send(303, '', { location: '/receipt' }),
      options: { breakerMinCalls: 2 },
    })
    for (let count = 0; count < 4; count++) t.equal((await post()).status, 200)
    t.strictSame(mock.urls(), Array(4).fill('/credit'))
  },
)

t.test('repeats of a write get keys of their own, the same on every try', async (t) => {
  const afterRead = (bank, id) => bank.read(id).flatMap(() => bank.debit(id))
  const graphs = {
    lone: (bank) => afterRead(bank, 1),
    listOfOne: (bank) => each([1], (id) => afterRead(bank, id)),
    list: (bank) => each([1, 2, 3], (id) => afterRead(bank, id)),
    race: (bank) => zip({ a: afterRead(bank, 1), b: afterRead(bank, 2), c: afterRead(bank, 3) }),
    twice: (bank) => zip([afterRead(bank, 1), afterRead(bank, 1), afterRead(bank, 1)]),
  }
  const { mock, post } = await startBank(
    t,
    (bank, { headers }) => ({ result: graphs[headers.graph](bank) }),
    {
      answer: (call) => call.method === 'POST' && call.send(204),
    },
  )
  async function keysOf(graph, order, key = 'K') {
    mock.calls.length = 0
    const answer = post({ headers: { graph, 'idempotency-key': key } })
    for (const id of order) {
      await succeed(mock, `read/${id}`)
      await until(() => mock.urls().includes(`/debit/${id}`))
    }
    await answer
    const writes = mock.calls.filter(({ method }) => method === 'POST')
    return writes.sort((a, b) => a.url.localeCompare(b.url)).map(({ headers }) => headers['idempotency-key'])
  }
  for (const graph of ['lone', 'listOfOne']) t.strictSame(await keysOf(graph, [1]), ['K'])
  for (const graph of ['list', 'race']) {
    const keys = await keysOf(graph, [1, 2, 3])
    t.strictSame(await keysOf(graph, [3, 2, 1]), keys)
    t.equal(new Set([...keys, ...(await keysOf(graph, [1, 2, 3], 'L'))]).size, 6)
    t.match(keys[1], /^[\da-f]{8}-[\da-f]{4}-5[\da-f]{3}-8[\da-f]{3}-[\da-f]{12}$/)
  }
  t.equal(new Set(await keysOf('twice', [1])).size, 3)
})

t.test('a key stays with its write when a try takes another course', async (t) => {
  const graphs = {
    // The first write is skipped while its read is down.
    skipped: (bank) =>
      bank
        .read(1)
        .flatMap(() => bank.debit(1))
        .orElse(null)
        .flatMap(() => bank.debit(2)),
    shared(bank) {
      const debit = bank.debit(2)
      return zip(
        [1, 2].map((id) =>
          bank
            .read(id)
            .flatMap(() => debit)
            .orElse(null),
        ),
      )
    },
    sameUrl: (bank) => bank.debit(2).flatMap(() => bank.refund(2)),
  }
  const { mock, post } = await startBank(t, (bank, { headers }) => ({ result: graphs[headers.graph](bank) }))
  async function keysOf(graph, status) {
    mock.calls.length = 0
    mock.answer = (call) => call.send(call.url === '/read/1' ? status : 204)
    await post({ headers: { graph, 'idempotency-key': 'K' } })
    return mock.calls.filter(({ url }) => url === '/debit/2').map(({ headers }) => headers['idempotency-key'])
  }
  t.strictSame(await keysOf('skipped', 500), await keysOf('skipped', 204))
  t.strictSame([await keysOf('shared', 500), await keysOf('shared', 204)], [['K'], ['K']])
  t.equal(new Set(await keysOf('sameUrl')).size, 2)
})

t.test('a source that writes runs once for all the items of a stream', async (t) => {
  const write = manual({ write: true })
  const job = source(() => 0).flatMap(() => write.source.map(() => write.runs))
  const rows = collect(run(zipStreams([concat([write.source, job]), concat([write.source, 1, job])])))
  await until(() => write.runs)
  await write.resolve('made')
  t.strictSame(await rows, [
    ['made', 'made'],
    [1, 1],
  ])

  let made = 0
  const hidden = source(() => 0).flatMap(() => source(() => ++made, { write: true }))
  t.strictSame(await collect(concat([1, 2, 3]).map(() => hidden)), [1, 1, 1])
})

t.test("the deadline's answer changes no value that the chain goes on with", async (t) => {
  const build = (bank) => ({
    result: zip([
      source(() => ({ id: 1 })),
      bank
        .debit(1)
        .map(() => 10)
        .orElse(500),
    ])
      .map(([body, more]) => ((body.id += more), body))
      .flatMap((body) => bank.create({ body })),
  })
  const { mock, post } = await startBank(t, build, { env: { REQUEST_TIMEOUT_MS: '300' } })
  t.equal((await post()).status, 504)
  await succeed(mock, 'debit')
  const create = await mock.next('entries')
  create.json({ id: 1 })
  t.equal(create.body, '{"id":11}')
})

t.test('once a problem has said that nothing was written, nothing is', async (t) => {
  const build = (bank) => ({ result: bank.debit(1).orElse(bank.read('slow').flatMap(() => bank.credit())) })
  const { mock, post } = await startBank(t, build, { env: { REQUEST_TIMEOUT_MS: '500' } })
  const answer = post()
  ;(await mock.next('debit')).send(409)
  const slow = await mock.next('slow')
  t.strictSame([(await answer).body.writes, await slow.abandoned], [[entry('debit', 'failed')], true])
})

t.test('a PATCH body gains no member, coming in or going out', async (t) => {
  const { mock, ask } = await startBank(
    t,
    (bank, { body }) => ({ result: body, done: bank.patch({ body }) }),
    {
      spec: { method: 'PATCH', body: Profile },
      answer: (call) => call.send(204),
    },
  )
  const { body } = await ask('/', { method: 'PATCH', json: { name: 'Ann' } })
  t.strictSame([body.result, mock.calls[0].body], [{ name: 'Ann' }, '{"name":"Ann"}'])
})

t.test('run sees a chain through before it closes its connections', async (t) => {
  const mock = await mockUpstream(t, (call) => call.send(204))
  const bank = upstream('bank', OPERATIONS, { url: mock.url })
  const failing = source(() => Promise.reject(new Failure('invalid')))
  await t.rejects(run(zip([bank.debit(1).flatMap(() => bank.credit()), failing])), { kind: 'invalid' })
  t.strictSame(mock.urls(), ['/debit/1', '/credit'])
})
