import t from 'tap'
import { mockIssuer } from '../../../helpers/issuer.js'
import { runCli, scratch, startCli } from '../../../helpers/processes.js'

t.test('the command', async (t) => {
  const route = (spec) =>
    `import { composite } from 'braid-bff'\nexport default composite({ path: '/a', ${spec} }, () => ({}))`
  const cwd = scratch(t, {
    'guarded/a.js': route('auth: true'),
    'open/a.js': route(''),
    'no-jose.mjs': `import { register } from 'node:module'
register('./resolve.mjs', import.meta.url)`,
    'resolve.mjs':
      "export const resolve = (name, _, next) => next(name === 'jose' ? 'jose-was-loaded' : name)",
  })
  const { code, stderr } = await runCli(t, ['--routes', 'guarded'], { PORT: 'x' }, cwd)
  t.equal(code, 1)
  t.match(stderr, /Bad settings:\n.*PORT.*\n.*AUTH_ISSUER.*\n.*AUTH_AUDIENCE.*\n$/)

  const printed = await runCli(t, ['openapi', '--routes', 'open'], { AUTH_REQUIRED: 'true' }, cwd)
  t.strictSame(JSON.parse(printed.stdout).paths['/a'].get.security, [{ accessToken: [] }])

  const env = { ...(await mockIssuer(t)).env, NODE_OPTIONS: '--import=./no-jose.mjs' }
  const running = await startCli(t, env, { cwd, args: ['--routes', 'open'] })
  t.equal((await running.ask('/a')).status, 204, 'jose is not loaded unless needed')
  t.match((await runCli(t, ['--routes', 'guarded'], env, cwd)).stderr, 'jose-was-loaded')
})
