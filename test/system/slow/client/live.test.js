import { getEventListeners } from 'node:events'
import t from 'tap'
import { composite, concat, Failure, Id, source, stream, Type, zip } from 'braid-bff'
import { mockApi } from '../../../helpers/apis.js'
import { drain, errorOf, servedWithClient } from '../../../helpers/client.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'

const { Object: O, String: S, Number: N, Array: List, Optional } = Type
const Part = O({ id: Id, tags: List(S()) })
const { mock, api: parts } = await mockApi(t, { get: { path: '/{id}', response: Part } }, { retries: 0 })
const part = (id) => ({ id, tags: ['é😀'] })
const missing = source(() => Promise.reject(new Failure('not-found')))
const PROBLEM = { type: 'about:blank', title: 'Bad Gateway', status: 502, detail: 'No.', requestId: 'r' }

const { api, sent, createClient } = await servedWithClient(t, [
  composite({ path: '/screen', response: O({ a: Part, b: Part, c: Optional(Part) }) }, () => ({
    a: parts.get('a'),
    b: parts.get('b').orElse(part(0)),
  })),
  composite({ path: '/pair', response: O({ id: Id, value: O({ amount: N(), value: Id }) }) }, () => ({
    id: 1234567890123456800n,
    value: { amount: 1e18, value: 1 },
  })),
  composite({ path: '/list', response: List(Id) }, () =>
    zip([missing.orElse(1234567890123456800n, 'not-found')]),
  ),
  composite({ path: '/one', response: O({ a: N(), b: N() }) }, () =>
    zip({ a: 1, b: missing.orElse(0, 'not-found') }),
  ),
  composite({ path: '/item', response: O({ item: N(), b: N() }) }, () => zip({ item: 1, b: 2 })),
  stream({ path: '/parts', item: Part }, () => concat([parts.get('first'), parts.get('second')])),
  stream({ path: '/rows', item: O({ value: N(), degraded: Optional(Type.Boolean()) }) }, () =>
    concat([zip({ value: missing.orElse(0, 'not-found') }), { value: 1, degraded: true }]),
  ),
  stream({ path: '/ids', item: Type.Union([Id, O({ value: N(), unit: S() })]) }, () =>
    concat([missing.orElse(0, 'not-found'), 1234567890123456800n]),
  ),
  stream({ path: '/log', item: Type.Unknown() }, () =>
    concat([{ error: PROBLEM }, { done: true }, null, '']),
  ),
])

t.test('each field gives a snapshot as it settles, and none can be changed', async (t) => {
  const snapshots = api.getScreen.live()
  const next = snapshots.next()
  const [a, b] = [await mock.next('/a'), await mock.next('/b')]
  b.send(500)
  const { value: first } = await next
  a.json(part(1))
  const { values } = await drain(snapshots)
  const degraded = { b: 'unavailable' }
  t.strictSame(
    [first, ...values],
    [
      { data: { b: part(0) }, pending: ['a', 'c'], degraded },
      { data: { b: part(0), a: part(1) }, pending: ['c'], degraded },
      { data: { b: part(0), a: part(1) }, pending: [], degraded },
    ],
  )
  t.equal(values[1].data.b, first.data.b, 'what has not changed is the same object')
  for (const one of [first, values[1]]) {
    t.ok([one, one.data, one.data.b.tags, one.pending, one.degraded].every(Object.isFrozen))
  }
})

t.test('an answer from one source comes as one snapshot', async (t) => {
  const whole = (data, degraded) => ({ values: [{ data, pending: [], degraded }] })
  t.strictSame(await drain(api.getList.live()), whole([1234567890123456800n], { item: 'not-found' }))
  t.strictSame(await drain(api.getOne.live()), whole({ a: 1, b: 0 }, { a: 'not-found', b: 'not-found' }))
  t.strictSame((await drain(api.getItem.live())).values.at(-1).data, { item: 1, b: 2 })
  t.equal((await drain(api.getPair.live())).values.at(-1).data.id, 1234567890123456800n)
})

t.test('an error line throws its problem, and no snapshot says that nothing is pending', async (t) => {
  const snapshots = api.getScreen.live({ fields: ['a.id', 'b'] })
  const next = snapshots.next()
  const [a, b] = [await mock.next('/a'), await mock.next('/b')]
  b.json(part(2))
  t.strictSame((await next).value.pending, ['a'])
  a.send(404)
  const { values, error } = await drain(snapshots)
  t.strictSame(values, [])
  t.ok(api.getScreen.isProblem(error, 404))
})

t.test('a stream gives each item with its defaults, and takes no item for a line of its own', async (t) => {
  const real = (data) => ({ data, degraded: {} })
  t.strictSame(await drain(api.getRows()), {
    values: [{ data: { value: 0 }, degraded: { value: 'not-found' } }, real({ value: 1, degraded: true })],
  })
  t.strictSame(await drain(api.getIds()), {
    values: [{ data: 0, degraded: { item: 'not-found' } }, real(1234567890123456800n)],
  })
  t.strictSame(await drain(api.getLog()), {
    values: [{ error: PROBLEM }, { done: true }, null, ''].map(real),
  })
})

t.test('a stream that fails throws its problem, before its first item or after it', async (t) => {
  t.teardown(() => (mock.answer = undefined))
  for (const [failing, count] of [
    ['/first', 0],
    ['/second', 1],
  ]) {
    mock.answer = (call) => (call.url === failing ? call.send(500) : call.json(part(1)))
    const { values, error } = await drain(api.getParts())
    t.strictSame([values.length, api.getParts.isProblem(error, 502)], [count, true])
  }
})

const NDJSON = 'application/x-ndjson'
const WIRES = {
  composite: [
    NDJSON,
    (own) => own.getScreen.live({ fields: ['a'] }),
    `{"field":"a","value":${JSON.stringify(part(1))}}\n`,
    '{"done":true}\n',
  ],
  events: [
    'text/event-stream',
    (own) => own.getParts(),
    `:\n\nid: 1\ndata: ${JSON.stringify(part(1))}\n\n`,
    'id: end\nevent: done\ndata: {"done":true}\n\n',
  ],
}

t.test('an answer that is cut anywhere throws, however its connection ends', async (t) => {
  const server = await mockUpstream(t)
  const own = createClient({ baseUrl: server.url })
  for (const [name, [type, begin, ...lines]] of Object.entries(WIRES)) {
    const bytes = Buffer.from(lines.join('').replace(/\n+$/, '\n'))
    const outcomes = new Set()
    for (let length = 0; length < bytes.length; length++) {
      server.answer = (call) => call.send(200, bytes.subarray(0, length), { 'content-type': type })
      const { values, error } = await drain(begin(own))
      outcomes.add(
        values.some(({ pending }) => pending?.length === 0) ? 'complete' : error?.message.split(': ')[1],
      )
    }
    t.strictSame([...outcomes], ['the answer was cut short.'], name)
    server.answer = ({ response }) =>
      response.writeHead(200, { 'content-type': type }).write(lines[0], () => response.destroy())
    t.match((await drain(begin(own))).error, { message: 'cut short', cause: Error })
  }
})

t.test('a stream is read as NDJSON where an older Braid sends that', async (t) => {
  let text = `${JSON.stringify(part(1))}\n`
  const server = await mockUpstream(t, (call) => call.send(200, text, { 'content-type': NDJSON }))
  const own = createClient({ baseUrl: server.url })
  t.strictSame(await drain(own.getParts()), { values: [{ data: part(1), degraded: {} }] })
  text += `${JSON.stringify({ error: PROBLEM })}\n`
  t.match(await drain(own.getParts()), { values: { length: 1 }, error: { status: 502 } })
  text = '{"id":1'
  t.match((await drain(own.getParts())).error, { message: 'cut short' })
})

t.test('leaving the loop cancels the request, even while it waits', async (t) => {
  const { signal } = new AbortController()
  const b = mock.next('/b').then((call) => call.json(part(2)))
  const a = mock.next('/a')
  for await (const snapshot of api.getScreen.live({ signal })) if (await Promise.all([snapshot, a, b])) break
  t.ok(await (await a).abandoned)
  t.strictSame(getEventListeners(signal, 'abort'), [])

  for (const [values, path] of [
    [api.getScreen.live({ fields: ['a'] }), '/a'],
    [api.getParts(), '/first'],
  ]) {
    const next = values.next()
    const held = await mock.next(path)
    await values.return()
    t.strictSame(await next, { done: true, value: undefined })
    t.ok(await held.abandoned)
  }
})

t.test('a signal ends the loop with its reason', async (t) => {
  const controller = new AbortController()
  const { signal } = controller
  const items = api.getParts({ signal })
  void mock.next('/first').then((call) => call.json(part(1)))
  await items.next()
  const failure = errorOf(items.next())
  const held = await mock.next('/second')
  controller.abort(new Error('left'))
  t.equal(await failure, signal.reason)
  t.ok(await held.abandoned)

  const count = sent.length
  t.equal((await drain(api.getScreen.live({ signal }))).error, signal.reason)
  t.equal(sent.length, count)

  // Its lines have all come by the first snapshot.
  const late = new AbortController()
  const snapshots = api.getPair.live({ signal: late.signal })
  await snapshots.next()
  late.abort()
  t.match(await drain(snapshots), { values: { length: 0 }, error: { name: 'AbortError' } })
})
