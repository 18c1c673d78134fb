import t from 'tap'
import { ask, until } from '../../helpers/http.js'
import { mockUpstream } from '../../helpers/mock-upstream.js'
import { scratch, startCli } from '../../helpers/processes.js'

const ROUTES = `
import { composite, guard, Problem, source, Type, upstream } from 'braid-bff'

const bank = upstream('bank', { read: { path: '/read/{id}' }, write: { method: 'POST', path: '/{what}' } })

export default [
  composite({ path: '/transfer' }, async ({ step }) => {
    await step(source(() => 1, { name: 'ledger' }))
    await step(bank.write('debit'), { undo: () => bank.write('refund') })
    await step(bank.write('credit'))
  }),
  composite({ path: '/helpers' }, async ({ step }) => {
    const read = async (id) => await step(bank.read(id))
    const [first, second] = [read(1), read(2)]
    await first
    await second
  }),
  composite({ path: '/leak' }, async ({ step }) => {
    ;[false].forEach(async (check) => await step(guard(check)))
    await step(bank.read(1))
    await step(bank.write('debit'))
  }),
  composite({ path: '/helper/:when', params: Type.Object({ when: Type.String() }) }, async ({ step, params }) => {
    async function mustOwn() {
      if (params.when === 'later') await step(bank.read(1))
      throw new Problem(403, 'No.')
    }
    mustOwn()
    return {}
  }),
  composite({ path: '/late', hooks: { onSend: async () => void (await bank.write('audit')) } }, () => ({})),
]`

async function startBank(t, env) {
  const bank = await mockUpstream(t)
  const cwd = scratch(t, { 'routes/bank.js': ROUTES, 'package.json': '{"type":"module"}' })
  const braid = await startCli(
    t,
    { BANK_SERVICE_URL: bank.url, ...env },
    { cwd, args: ['--routes', 'routes'] },
  )
  return { bank, braid }
}

t.test('SIGTERM waits for a function and its undo, whose calls and sources have spans', async (t) => {
  const collector = await mockUpstream(t, (call) => call.send(200))
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json' }
  const { bank, braid } = await startBank(t, env)
  const leaving = new AbortController()
  ask(`${braid.url}/transfer`, { signal: leaving.signal }).catch(() => {})
  const debit = await bank.next('debit')
  leaving.abort()
  const exited = braid.stop()
  await braid.says(/Braid is stopping/)
  debit.send(204)
  ;(await bank.next('credit')).send(409)
  ;(await bank.next('refund')).send(204)
  t.equal(await exited, 0)
  t.match(braid.output, /"outcome":"undone"/)
  const spans = collector.calls.flatMap(({ body }) => JSON.parse(body).resourceSpans[0].scopeSpans[0].spans)
  const { spanId } = spans.find(({ name }) => name === 'GET /transfer')
  t.strictSame(
    spans.filter(({ parentSpanId }) => parentSpanId === spanId).map(({ name }) => name),
    ['source ledger', ...Array(3).fill('POST bank.write')],
  )
})

t.test('a rejection that an async route leaks fails that route, and not the process', async (t) => {
  const { bank, braid } = await startBank(t)
  const leaving = new AbortController()
  ask(`${braid.url}/helpers`, { signal: leaving.signal }).catch(() => {})
  await until(() => bank.calls.length === 2)
  leaving.abort()
  await braid.says(/rejected before anything awaited it/)

  bank.answer = (call) => call.send(204)
  for (const path of ['/leak', '/helper/now', '/helper/later']) {
    t.equal((await braid.ask(path)).status, 403, path)
  }
  t.notMatch(bank.urls().join(), /debit/)
})

t.test('a source that is dropped after the answer gets a warning with its place', async (t) => {
  const { braid } = await startBank(t)
  t.equal((await braid.ask('/late')).status, 204)
  t.ok(await braid.says(/BRAID_AWAITED_SOURCE.*\n.*bank\.js/))
})
