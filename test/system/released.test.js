import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { newAuthority } from '../helpers/certificates.js'
import { ROOT, scratch, succeed } from '../helpers/processes.js'
import { as, startReplicas, textOf } from '../helpers/replicas.js'
import { mockTokenEndpoint } from '../helpers/token-endpoint.js'

// What was released keeps working. Its files come from git, so this needs a clone with its history.
const RELEASE = 'dd857f0'

async function checkOut(t, ...paths) {
  const directory = scratch(t)
  await succeed('git', ['archive', '--output', join(directory, 'release.tar'), RELEASE, ...paths], {
    cwd: ROOT,
  })
  await succeed('tar', ['-xf', 'release.tar'], { cwd: directory })
  symlinkSync(join(ROOT, 'node_modules'), join(directory, 'node_modules'))
  return directory
}

t.test("the release's route files, type tests and guide pass unchanged on this build", async (t) => {
  const cwd = await checkOut(t, 'routes', 'docs', 'README.md', 'test')
  cpSync(join(ROOT, 'package.json'), join(cwd, 'package.json'))
  // Its test wants exactly the metrics that this page lists. More may be added, but none may go.
  const page = 'docs/deployment.md'
  const metricsIn = (root) => readFileSync(join(root, page), 'utf8').match(/braid_\w+/g)
  t.strictSame(
    metricsIn(cwd).filter((name) => !metricsIn(ROOT).includes(name)),
    [],
  )
  cpSync(join(ROOT, page), join(cwd, page))
  mkdirSync(join(cwd, 'dist'))
  for (const path of ['dist/src', 'dist/demo', 'demo']) {
    cpSync(join(ROOT, path), join(cwd, path), { recursive: true })
  }
  const tsc = [
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    '--strict',
    '--module',
    'nodenext',
    '--types',
    'node',
  ]
  const routes = (await succeed('git', ['ls-tree', '-r', '--name-only', RELEASE, 'routes'], { cwd: ROOT }))
    .trim()
    .split('\n')
  await succeed(
    process.execPath,
    [...tsc, '--skipLibCheck', '--rootDir', '.', '--outDir', 'dist', ...routes],
    { cwd },
  )

  const runs = [
    ['test/types/types.test.js'],
    ['test/docs.test.js', { TAP_GREP: '/requests of the README|guide to routes/' }],
  ]
  for (const [file, env] of runs) {
    const output = await succeed(process.execPath, [file], {
      cwd,
      env: { PATH: process.env.PATH, TAP_TIMEOUT: '600', ...env },
    })
    t.match(output, /^ok 1 - (?!.*SKIP)/m, file)
  }
})

t.test('replicas of the release and of this build share one Redis', async (t) => {
  const cwd = await checkOut(t)
  await succeed(process.execPath, ['scripts/build.js'], { cwd })
  const released = [process.execPath, join(cwd, 'dist/src/cli.js')]
  for (const commands of [
    [released, undefined],
    [undefined, released],
  ]) {
    const world = await startReplicas(t, { commands })
    const [first, second] = world.replicas
    const first64 = await first.ask('/9007199254740993', as('ann'))
    await textOf(first)
    await world.stored(2)
    world.version = 2
    t.equal((await second.ask('/9007199254740993', as('ann'))).text, first64.text)
    t.strictSame(
      [await textOf(second), world.upstream.calls.length],
      ['v1', 2],
      "each reads the other's entries",
    )
    for (const replica of [second, first]) {
      await replica.ask('/1', { method: 'DELETE' })
      const text = `v${world.version}`
      t.strictSame([await textOf(first), await textOf(second)], [text, text], 'an invalidation reaches both')
      world.version++
    }
  }

  await t.test('entries of other credentials are kept apart, and invalidated together', async (t) => {
    const world = await startReplicas(t, { commands: [released] })
    const issuer = await mockTokenEndpoint(t)
    const authority = await newAuthority()
    const oauth = (id, secret) => ({
      NOTE_SERVICE_OAUTH_TOKEN_URL: issuer.url,
      NOTE_SERVICE_OAUTH_CLIENT_ID: id,
      NOTE_SERVICE_OAUTH_CLIENT_SECRET: secret,
    })
    const certified = async (name) => {
      const folder = scratch(t, await authority.issue(name))
      return { NOTE_SERVICE_CERT_FILE: join(folder, 'cert'), NOTE_SERVICE_KEY_FILE: join(folder, 'key') }
    }
    const identities = [
      ...[oauth('a', 'old'), oauth('b', 'old'), { NOTE_SERVICE_QUERY: '{"key":"a"}' }],
      ...[await certified('a'), await certified('b')],
    ]
    const replicas = [world.replicas[0]]
    for (const env of identities) replicas.push(await world.startReplica(undefined, env))
    for (const asker of [replicas[0], replicas[1], undefined]) {
      for (const replica of replicas) {
        world.version++
        t.strictSame([await textOf(replica), await textOf(replica)], Array(2).fill(`v${world.version}`))
      }
      await asker?.ask('/1', { method: 'DELETE' })
    }
    const before = world.upstream.calls.length
    for (const env of [oauth('a', 'renewed'), await certified('a')]) {
      await textOf(await world.startReplica(undefined, env))
    }
    t.equal(
      world.upstream.calls.length,
      before,
      'a renewed secret, token or certificate finds the same entries',
    )
  })
})
