import t from 'tap'
import { freePort, until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { launch, scratch, startCli, succeed } from '../helpers/processes.js'

const ROUTES = `
import { composite, Id, Type, upstream } from 'braid-bff'
const Note = Type.Object({ id: Id, text: Type.String() })
const notes = upstream('note', { byId: { path: '/{id}', response: Note } })
const spec = { path: '/:id', params: Type.Object({ id: Id }) }
export default [
  composite({ ...spec, response: Type.Object({ note: Note }) }, ({ params }) => ({ note: notes.byId(params.id) })),
  composite({ ...spec, method: 'DELETE', response: Type.Object({}) }, ({ params }) => ({ dropped: notes.byId.invalidate(params.id) })),
]`

async function setUp(t, { env, isRedisUp = true } = {}) {
  const port = String(await freePort())
  const world = { version: 1 }
  world.startRedis = async () => {
    world.redis = launch(t, 'redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', ''], {
      cwd: scratch(t),
    })
    await world.redis.says(/Ready to accept/)
  }
  if (isRedisUp) await world.startRedis()
  world.cli = async (...args) => (await succeed('redis-cli', ['-p', port, ...args])).trim()
  world.entries = async () => (await world.cli('keys', '*entry*')).split('\n').filter(Boolean)
  world.stored = (count) => until(async () => (await world.entries()).length === count)
  world.upstream = await mockUpstream(t, (call) =>
    call.send(200, `{"id":${call.url.slice(1)},"text":"v${world.version}","pin":"secret"}`),
  )
  const settings = {
    NOTE_SERVICE_URL: world.upstream.url,
    NOTE_SERVICE_CACHE_TTL_MS: '600000',
    NOTE_SERVICE_HEADERS: '{"x-api-key":"secret"}',
    REDIS_URL: `redis://127.0.0.1:${port}`,
    REDIS_TIMEOUT_MS: '1000',
    ...env,
  }
  const start = () => startCli(t, settings, { args: ['--routes', scratch(t, { 'notes.ts': ROUTES })] })
  world.replicas = await Promise.all([start(), start()])
  if (isRedisUp) await Promise.all(world.replicas.map((replica) => replica.says(/Redis is in use/)))
  return world
}

const as = (name) => ({ headers: { authorization: `Bearer secret-${name}` } })
const textOf = async (replica, options) => (await replica.ask('/1', options)).body.note.text

t.test('replicas share entries, callers do not, and Redis holds no credential', async (t) => {
  const {
    replicas: [a, b],
    upstream,
    stored,
    entries,
    cli,
  } = await setUp(t)
  const first = await a.ask('/9007199254740993', as('ann'))
  await stored(1)
  t.equal((await b.ask('/9007199254740993', as('ann'))).text, first.text)
  t.strictSame([first.text, upstream.calls.length], ['{"note":{"id":9007199254740993,"text":"v1"}}', 1])
  await b.ask('/9007199254740993', as('bob'))
  t.equal(upstream.calls.length, 2)
  await stored(2)
  for (const key of await entries()) {
    t.match(key, /^braid:v1:note:entry:[\w-]{43}$/)
    t.notMatch(await cli('get', key), /secret/)
    t.ok((await cli('pttl', key)) > 0)
  }
})

t.test(
  "one replica's invalidation reaches the other, and an entry that cannot be read is a miss",
  async (t) => {
    const world = await setUp(t)
    const [a, b] = world.replicas
    await Promise.all([textOf(a, as('ann')), textOf(a, as('bob'))])
    await world.stored(2)
    world.version = 2
    await b.ask('/1', { method: 'DELETE' })
    t.strictSame(
      [await textOf(a, as('ann')), await textOf(b, as('bob')), await textOf(a, as('ann'))],
      ['v2', 'v2', 'v2'],
    )
    t.equal(world.upstream.calls.length, 4)

    await world.cli('flushall')
    await textOf(a)
    await world.stored(1)
    for (const junk of ['junk', JSON.stringify({ value: { id: 1 }, storedAt: Date.now(), stamp: '' })]) {
      await world.cli('set', (await world.entries())[0], junk)
      t.equal(await textOf(a), 'v2')
    }
  },
)

t.test('stale data from another replica comes before a failure', async (t) => {
  const {
    replicas: [a, b],
    upstream,
    stored,
  } = await setUp(t, { env: { NOTE_SERVICE_CACHE_TTL_MS: '1', NOTE_SERVICE_STALE_MS: '600000' } })
  await textOf(a)
  await stored(1)
  await upstream.stop()
  t.match(await until(() => b.ask('/1').then((answer) => answer.degraded && answer)), {
    degraded: 'note=stale',
    body: { note: { text: 'v1' } },
  })
})

t.test('a frozen Redis costs only hits, and is told what it missed', async (t) => {
  const world = await setUp(t)
  const [a, b] = world.replicas
  await textOf(a)
  await world.stored(1)
  world.redis.child.kill('SIGSTOP')
  world.version = 2
  for (let count = 0; count < 5; count++) {
    t.match(await a.ask('/1'), { status: 200, degraded: undefined, body: { note: { text: 'v2' } } })
  }
  t.equal((await a.ask('/1', { method: 'DELETE' })).status, 200)
  world.redis.child.kill('SIGCONT')
  await a.says(/not answering.*Redis is in use/s)
  t.equal(await textOf(b), 'v2')
})

t.test('a Redis that is absent at the start, or dies, costs only hits', async (t) => {
  const world = await setUp(t, { isRedisUp: false })
  const [a] = world.replicas
  t.strictSame([await textOf(a), (await a.ask('/readyz')).status], ['v1', 200])
  await world.startRedis()
  await a.says(/Redis is in use/)
  await textOf(a)
  await world.stored(1)
  await world.redis.stop('SIGKILL')
  t.strictSame([await textOf(a), await a.stop()], ['v1', 0])
})
