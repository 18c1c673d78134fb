import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ask, freePort } from '../helpers/http.js'
import { execute, launch, ROOT, scratch, succeed } from '../helpers/processes.js'

// Needs root, but no container engine and no image registry: buildah builds, and Linux's own namespaces run the result.

const CERTIFICATES = '/etc/ssl/certs/ca-certificates.crt'
const work = scratch(t)
const storage = ['--storage-driver', 'vfs', '--root', join(work, 'storage'), '--runroot', join(work, 'run')]
const buildah = async (...args) => (await succeed('buildah', [...storage, ...args])).trim()

/** Stands in for node:24-slim: a minimal Debian, Node 24, and this machine's npm and certificates. */
async function makeBaseImage() {
  const container = await buildah('from', 'scratch')
  const root = await buildah('mount', container)
  await succeed('debootstrap', ['--variant=minbase', 'bookworm', root])
  cpSync(join(ROOT, 'test/system/tools/node_modules/node/bin/node'), join(root, 'usr/local/bin/node'), {
    dereference: true,
  })
  const npm = realpathSync((await succeed('sh', ['-c', 'command -v npm'])).trim())
  cpSync(join(npm, '../..'), join(root, 'usr/local/lib/npm'), { recursive: true })
  symlinkSync('../lib/npm/bin/npm-cli.js', join(root, 'usr/local/bin/npm'))
  cpSync(CERTIFICATES, join(root, CERTIFICATES))
  const registry = (await succeed('npm', ['config', 'get', 'registry'])).trim()
  const env = [
    'PATH=/usr/local/bin:/usr/bin:/bin',
    `NODE_EXTRA_CA_CERTS=${CERTIFICATES}`,
    `npm_config_registry=${registry}`,
  ]
  await buildah('config', ...env.flatMap((pair) => ['--env', pair]), container)
  await buildah('commit', '--rm', container, 'localhost/base')
}

t.test('the image builds, and serves as a user other than root from a read-only file system', async (t) => {
  await makeBaseImage()
  await buildah(
    'bud',
    '--isolation',
    'chroot',
    '--format',
    'docker',
    '--build-arg',
    'BASE_IMAGE=localhost/base',
    '-t',
    'localhost/braid',
    ROOT,
  )
  const { config } = JSON.parse(await buildah('inspect', '--type', 'image', 'localhost/braid')).Docker
  const root = await buildah('mount', await buildah('from', 'localhost/braid'))
  t.strictSame(
    ['fastify', 'typescript', 'tap'].map((name) => existsSync(join(root, 'app/node_modules', name))),
    [true, false, false],
  )

  // As an engine would: the image's own user, directory and environment, with the command as process 1.
  const [uid, gid] = config.User.split(':')
  const PORT = String(await freePort())
  const inImage = (command, env) => [
    'unshare',
    [
      ...[
        '--mount',
        'sh',
        '-c',
        'mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && exec "$@"',
        root,
      ],
      ...[
        'unshare',
        '--pid',
        '--kill-child',
        '--root',
        root,
        '--wd',
        config.WorkingDir,
        '--setuid',
        uid,
        '--setgid',
        gid,
        ...command,
      ],
    ],
    {
      env: {
        ...Object.fromEntries(config.Env.map((pair) => pair.split(/=(.*)/s))),
        PORT,
        HOST: '127.0.0.1',
        ...env,
      },
    },
  ]
  mkdirSync(join(root, 'routes'))
  cpSync(join(ROOT, 'routes'), join(root, 'routes'), { recursive: true })

  t.ok(config.Env.includes('HOST=0.0.0.0'))
  t.match(await execute(...inImage(['sh', '-c', 'node --version; id -u; touch /tmp/a'])), {
    stdout: /^v24\..*\n1000\n/,
    stderr: /Read-only/,
  })
  t.match(await execute(...inImage(config.Entrypoint)), { code: 1, stderr: /only with DEMO=true/ })

  const checkHealth = async () => (await execute(...inImage(config.Healthcheck.Test.slice(1)))).code
  for (const args of [[], ['--routes', '/routes']]) {
    t.equal(await checkHealth(), 1)
    const container = launch(t, ...inImage([...config.Entrypoint, ...args], { DEMO: 'true' }))
    await container.says(/listening/)
    const { pid } = container.child
    const braidPid = Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'))
    // Dropping root also drops the promise to die with the parent.
    t.teardown(() => container.child.exitCode === null && process.kill(braidPid, 'SIGKILL'))
    t.match(await ask(`http://127.0.0.1:${PORT}/combined-data`), {
      status: 200,
      body: { user: { name: 'John Doe' } },
    })
    t.equal(await checkHealth(), 0)
    process.kill(braidPid, 'SIGTERM')
    t.equal(await container.exited, 0)
  }
})
