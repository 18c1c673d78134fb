import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import t from 'tap'
import { allBlocksOf, runRequests } from '../helpers/guide.js'
import { ask } from '../helpers/http.js'
import { inGit, packed } from '../helpers/packages.js'
import { execute, launch, plainEnv, scratch, succeed } from '../helpers/processes.js'

const PAGE = 'docs/tutorial.md'
const SERVERS = /^npm (run dev|start)$|braid-bff demo$/
const MAX_TOOLS_MEGABYTES = 25

/** A user's terminals, in a folder that starts empty. */
function terminalIn(t, folder) {
  const env = { ...plainEnv(), PORT: '0', HOST: '127.0.0.1' }
  const terminal = { cwd: folder, printed: '', url: undefined, settings: undefined }
  let stopServer

  /** In a group of its own, so that it can be stopped as Ctrl-C does, with npm's children. */
  function serve(line) {
    const running = launch(t, 'sh', ['-c', `exec ${line}`], { cwd: terminal.cwd, env, detached: true })
    let stopped
    const stop = () => (stopped ??= (process.kill(-running.child.pid, 'SIGINT'), running.exited))
    t.teardown(stop)
    return { running, stop }
  }

  terminal.enter = async (line) => {
    if (line.startsWith('cd ')) terminal.cwd = join(terminal.cwd, line.slice(3))
    else if (!SERVERS.test(line)) {
      terminal.printed = await succeed('sh', ['-c', line], { cwd: terminal.cwd, env })
    } else if (line.endsWith('demo')) {
      terminal.settings = (await serve(`${line} --port 0`).running.says(/(\w+_URL=.*\n){3}/))[0]
    } else {
      await stopServer?.()
      const { running, stop } = serve(line)
      stopServer = stop
      terminal.url = (await running.says(/listening at (http:[\w./:]+)/))[1]
    }
  }
  terminal.save = (name, text) => {
    mkdirSync(dirname(join(terminal.cwd, name)), { recursive: true })
    writeFileSync(join(terminal.cwd, name), text)
  }
  return terminal
}

t.test('the tutorial works step by step, from a tarball', async (t) => {
  const tarball = await packed(t)
  const terminal = terminalIn(t, scratch(t))
  copyFileSync(tarball, join(terminal.cwd, basename(tarball)))
  const withoutPorts = (text) => text.replace(/:\d+$/gm, '')

  for (const { language, text } of allBlocksOf(PAGE)) {
    if (language === 'sh') for (const line of text.trim().split('\n')) await terminal.enter(line)
    else if (language === 'ts') terminal.save(/^\/\/ (\S+)/.exec(text)[1], text)
    else if (language === 'console') await runRequests(t, PAGE, terminal.url, [text])
    else if (language === 'text') {
      t.ok(terminal.printed.includes(text), 'it prints what the page shows', terminal)
    } else {
      t.equal(withoutPorts(terminal.settings), withoutPorts(text))
      terminal.save('.env', terminal.settings)
    }
  }

  await t.test('the tools add little to the install, and serving does without them', async (t) => {
    const { cwd } = terminal
    const megabytes = async (...paths) =>
      parseInt((await succeed('du', ['-smc', ...paths], { cwd })).split('\n').at(-2))
    await succeed('npm', ['prune', '--omit=dev'], { cwd })
    const own = await megabytes(
      ...['dist/src/tools', 'playground', 'template'].map((part) => `node_modules/braid-bff/${part}`),
    )
    const full = await megabytes('node_modules')
    await succeed('npm', ['prune', '--omit=dev', '--omit=optional'], { cwd })
    const added = own + full - (await megabytes('node_modules'))
    t.ok(added > own && added <= MAX_TOOLS_MEGABYTES, `${added} MB`)
    const copiesOfAjv = await succeed('find', ['node_modules', '-path', '*node_modules/ajv'], { cwd })
    t.equal(copiesOfAjv, 'node_modules/ajv\n', "the linter's ajv has not displaced Fastify's")

    await terminal.enter('npm start')
    t.equal((await ask(`${terminal.url}/receipts/101`)).status, 200)
    t.match(await execute('node_modules/.bin/braid-bff', ['check'], { cwd }), {
      code: 1,
      stderr: /needs a full install of Braid/,
    })
  })
})

t.test('a project made from a git URL installs, tests and serves at once', async (t) => {
  const terminal = terminalIn(t, scratch(t))
  const lines = [`npx --yes --package=${await inGit(t)} braid-bff init`, 'npm install', 'npm test']
  for (const line of lines) await terminal.enter(line)
  t.match(terminal.printed, /pass 1\n/)
  await terminal.enter('npm run dev')
  t.match(await ask(`${terminal.url}/users/7/profile`), {
    status: 200,
    body: { user: { id: 7 } },
    degraded: undefined,
  })
})
