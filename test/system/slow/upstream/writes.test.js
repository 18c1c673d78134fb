import t from 'tap'
import { until } from '../../../helpers/http.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { scratch, startCli } from '../../../helpers/processes.js'

const ROUTES = `
import { composite, source, Type, upstream } from 'braid-bff'
const write = { make: { method: 'POST', path: '/{what}' } }
const [from, to] = [upstream('from', write), upstream('to', write)]
const own = source(() => fetch(process.env.TO_SERVICE_URL + '/own').then(() => {}), { write: true, name: 'db' })
export default composite({ method: 'POST', path: '/', response: Type.Object({}) }, () => ({
  done: from.make('debit').flatMap(() => own).flatMap(() => to.make('credit')),
}))`

/** Leaves during the debit, and sends SIGTERM. */
async function stopDuringChain(t, env) {
  const mock = await mockUpstream(t)
  const settings = {
    FROM_SERVICE_URL: mock.url,
    TO_SERVICE_URL: mock.url,
    FROM_SERVICE_TIMEOUT_MS: '60000',
    ...env,
  }
  const braid = await startCli(t, settings, { args: ['--routes', scratch(t, { 'transfer.js': ROUTES })] })
  const leaving = new AbortController()
  braid
    .ask('/', { method: 'POST', signal: leaving.signal, headers: { 'x-request-id': 'r1' } })
    .catch(() => {})
  const debit = await mock.next('debit')
  leaving.abort()
  await braid.says(/"status":499/)
  const exited = braid.stop()
  await until(() =>
    braid.ask('/healthz').then(
      () => false,
      () => true,
    ),
  )
  debit.send(204)
  return { mock, braid, exited }
}

t.test('a stop waits for a chain across upstreams; if it cannot, it says what is unfinished', async (t) => {
  const clean = await stopDuringChain(t)
  for (const part of ['own', 'credit']) (await clean.mock.next(part)).send(204)
  t.equal(await clean.exited, 0)

  const { braid, exited } = await stopDuringChain(t, { SHUTDOWN_TIMEOUT_MS: '3000' })
  t.equal(await exited, 1)
  const writes = [
    { upstream: 'from', operation: 'make', outcome: 'made' },
    { upstream: 'db', operation: null, outcome: 'unknown' },
  ]
  t.match(JSON.parse(braid.output.trimEnd().split('\n').at(-1)), {
    level: 50,
    unfinished: [{ requestId: 'r1', writes }],
  })
})
