import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import { composite, Failure, Problem, source, Type, upstream } from 'braid-bff'
import { testApp } from 'braid-bff/testing'

const api = upstream('api', {
  role: { path: '/role', response: Type.String() },
  hold: { method: 'POST', path: '/holds', response: Type.Integer() },
  release: { method: 'DELETE', path: '/holds/{id}' },
  charge: { method: 'POST', path: '/charges' },
})
const route = (path, build, spec) => composite({ path, response: Type.Unknown(), ...spec }, build)
const real = (options) => source(() => 'real', options)
const routes = [
  route('/db', () => real({ name: 'db' })),
  route('/clock', () => real({ name: 'clock' })),
  route('/pop', () => real({ name: 'db', mock: [1, 2] }).map((list) => list.pop())),
  route('/unnamed', () => real({ mock: 'mock' })),
  route('/why', () =>
    real({ name: 'db' }).orElse(({ upstream, kind }) => `${upstream} ${kind}`, 'denied', 'invalid'),
  ),
  route('/both', () => ({ db: real({ name: 'db' }), role: api.role() })),
]
const bodyOf = async (app, path) => (await app.request(path)).body

t.test('a named source runs for real until it is stubbed', async (t) => {
  const app = await testApp({ routes, mock: true })
  t.equal(await bodyOf(app, '/db'), 'real')
  app.stub('db', 'value')
  t.equal(await bodyOf(app, '/db'), 'value')
  app.stub('db', async () => 'made')
  t.equal(await bodyOf(app, '/db'), 'made')
  app.stub('db', [3, 4])
  t.strictSame([await bodyOf(app, '/pop'), await bodyOf(app, '/pop')], [4, 4], 'each run has a copy')
  t.equal(app.calls('db').length, 5)
  t.strictSame([app.calls('clock'), app.calls()], [[], []])
  await app.close()
})

t.test('one with a mock is never run', async (t) => {
  const mocked = await testApp({ routes, mock: true })
  t.strictSame([await bodyOf(mocked, '/pop'), await bodyOf(mocked, '/pop')], [2, 2])
  t.equal(await bodyOf(mocked, '/unnamed'), 'mock')
  const strict = await testApp({ routes })
  await t.rejects(strict.request('/pop'), /named db has no stub/)
  await t.rejects(strict.request('/unnamed'), /has no name/)
})

t.test("a stubbed failure has the source's name, and no fallback hides a broken stub", async (t) => {
  const app = await testApp({ routes })
  const throwing = (error) => app.stub('db', () => Promise.reject(error))
  app.fail('db', 'denied')
  t.equal(await bodyOf(app, '/why'), 'db denied')
  throwing(new Failure('denied'))
  t.equal(await bodyOf(app, '/why'), 'db denied')
  throwing(new Problem(409, 'Taken.'))
  t.equal((await app.request('/why')).status, 409)
  throwing(new Error('an assertion'))
  await t.rejects(app.request('/why'), /an assertion/)
})

t.test('a held source is answered, failed or given up', async (t) => {
  const app = await testApp({ routes })
  const [db, role] = [app.hold('db'), app.hold(api.role)]
  let response = app.request('/db')
  const answered = await db.next()
  answered.reply('late')
  t.strictSame([(await response).body, answered.isCancelled], ['late', false])

  response = app.request('/db')
  ;(await db.next()).fail('not-found')
  t.match(await response, { status: 404, error: { upstream: 'db' } })

  response = app.request('/both')
  const dropped = await db.next()
  ;(await role.next()).fail('not-found')
  t.strictSame([(await response).status, dropped.isCancelled], [404, true])
})

t.test('a stub that no source uses does not pass in silence', async (t) => {
  const warnings = []
  process.removeAllListeners('warning')
  process.on('warning', ({ message }) => warnings.push(message))
  const stubbing = async (name) => {
    const app = await testApp({ routes, mock: true })
    app.stub(name, 'stub')
    return app
  }
  await t.rejects((await stubbing('DB')).request('/db'), /named DB has used its stub, and db has none/)
  await t.rejects((await stubbing('dbb')).request('/pop'), /named dbb/, 'nor where a mock took its place')
  await t.rejects((await stubbing('api.role')).request('/both'), /To stub the operation/)

  const idle = await stubbing('cache')
  idle.stub('db', 'stub')
  await idle.request('/db')
  await idle.close()
  await nextTurn()
  t.strictSame(warnings, [], 'if nothing ran with none, it is harmless')

  const wrong = await stubbing('database')
  t.equal(await bodyOf(wrong, '/db'), 'real')
  await nextTurn()
  t.match(warnings, [/named database has used its stub, and these ran with none: db/])
  await t.rejects(wrong.close(), /named database/)

  const later = await stubbing('db')
  t.strictSame([await bodyOf(later, '/clock'), await bodyOf(later, '/db')], ['real', 'stub'])
  await later.close()

  const mocked = await stubbing('storage')
  await mocked.request('/pop')
  t.throws(() => mocked.calls('source(db)'), /but db has/)
  await t.rejects(mocked.close(), /named storage/, 'nor where the mock of another name answered')
})

t.test('a guard, steps and a held undo', async (t) => {
  const booking = route(
    '/',
    async ({ step }) => {
      await step(api.hold(), { undo: (id) => api.release(id) })
      await step(source(() => t.fail('ran'), { name: 'ledger', write: true }))
      return 'booked'
    },
    { method: 'POST', guard: async ({ step }) => (await step(api.role())) === 'member' },
  )
  const app = await testApp({ routes: [booking] })
  const book = () => app.request('/', { method: 'POST' })
  app.stub(api.role, 'guest')
  t.strictSame([(await book()).status, app.calls().length], [403, 1])

  app.stub(api.role, 'member')
  app.stub(api.hold, 7)
  app.fail('ledger', 'rejected')
  const releases = app.hold(api.release)
  const outcomesOf = ({ body }) => body.writes.map(({ upstream, outcome }) => `${upstream} ${outcome}`)
  for (const [end, outcome] of [
    [(call) => call.reply(), 'undone'],
    [(call) => call.fail('rejected'), 'made'],
  ]) {
    const response = book()
    const release = await releases.next()
    t.equal(release.url, '/holds/7')
    end(release)
    t.strictSame(outcomesOf(await response), [`api ${outcome}`, 'ledger failed'])
  }

  app.fail('ledger', 'timeout')
  const none = t.rejects(releases.next(), /api.release was not called/)
  t.strictSame(outcomesOf(await book()), ['api made', 'ledger unknown'])
  await none
})
