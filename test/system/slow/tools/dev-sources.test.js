import t from 'tap'
import { startDev } from '../../../helpers/dev.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'

const SOURCES = `
import { composite, source, Type } from 'braid-bff'
const mocked = source(() => ['real'], { name: 'db', mock: ['mock'] })
const unmocked = source(() => 'real', { name: 'clock' })
export default composite({ path: '/both', response: Type.Unknown() }, () => [
  mocked.map((rows) => (rows.push('changed'), rows)),
  unmocked,
])`

t.test("--mock gives a copy of a source's mock, and runs one with none after a note", async (t) => {
  const dev = await startDev(t, { 'routes/both.js': SOURCES }, { args: ['--mock'] })
  for (let round = 0; round < 2; round++) {
    t.strictSame((await dev.ask('/both')).body, [['mock', 'changed'], 'real'])
  }
  await dev.stop()
  t.strictSame(dev.output.match(/The source \w+ runs for real/g), ['The source clock runs for real'])
  t.match(dev.output, "source(fn, { name: 'clock', mock: value })")
})

t.test('without --mock, every source runs for real, with no note', async (t) => {
  const dev = await startDev(t, { 'routes/both.js': SOURCES })
  t.strictSame((await dev.ask('/both')).body, [['real', 'changed'], 'real'])
  await dev.stop()
  t.notMatch(dev.output, 'runs for real')
})

const LEAKING = `
import { composite, Type, upstream } from 'braid-bff'
const api = upstream('api', { get: { path: '/{id}', response: Type.Number() } }, { timeoutMs: 60000 })
export default [
  composite({ path: '/pid', response: Type.Number() }, () => process.pid),
  composite({ path: '/sum', response: Type.Number() }, async ({ step }) => {
    const load = async (id) => await step(api.get(id))
    const [first, second] = [load(1), load(2)]
    return (await first) + (await second)
  }),
]`

t.test('a caller who leaves an async route does not end the process', async (t) => {
  const upstream = await mockUpstream(t)
  const env = { API_SERVICE_URL: upstream.url, REQUEST_TIMEOUT_MS: 60_000 }
  const dev = await startDev(t, { 'routes/all.js': LEAKING }, { env })
  const { body: pid } = await dev.ask('/pid')
  const leaving = new AbortController()
  const left = t.rejects(dev.ask('/sum', { signal: leaving.signal }))
  const call = await upstream.next('/2')
  leaving.abort()
  await Promise.all([left, call.abandoned])
  t.equal((await dev.ask('/pid')).body, pid)
  await dev.says(/rejected before anything awaited it/)
})
