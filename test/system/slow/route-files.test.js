import { cpSync, mkdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { ROOT, runCli, scratch, startCli } from '../../helpers/processes.js'

const MODULE = { 'package.json': '{"type":"module"}' }
const routeOf = (path, value = 1) =>
  `composite({ path: '${path}', response: Type.Object({ value: Type.Unknown() }) }, () => ({ value: ${value} }))`
const routeFile = (path, value, head = '') =>
  `import { composite, Type } from 'braid-bff'\n${head}\nexport default ${routeOf(path, value)}`
const guardOf = (name) =>
  `async (app) => void app.addHook('onRequest', async (_, reply) => void reply.header('x-${name}', 'ran'))`

const serve = (t, cwd) => startCli(t, {}, { cwd, args: ['--routes', 'routes'] })
const valueAt = async (braid, path) => (await braid.ask(path)).body.value

t.test('every kind of JavaScript and TypeScript file is loaded', async (t) => {
  const guards = {
    'a.cjs': `module.exports = ${guardOf('a')}`,
    'b.cjs': `Object.defineProperty(exports, '__esModule', { value: true }); exports.default = ${guardOf('b')}`,
    'c.cts': `const guard: unknown = ${guardOf('c')}; module.exports = guard`,
    'd.cts': `export default ${guardOf('d')}`,
    'e.tsx': `export default ${guardOf('e')}`,
    'f.jsx': `export default ${guardOf('f')}`,
    'g.mjs': `export default ${guardOf('g')}`,
  }
  const files = {
    ...guards,
    'one.cjs': `const { composite, Type } = require('braid-bff'); module.exports = ${routeOf('/one')}`,
    'two.mts': `#!/usr/bin/env node\n${routeFile('/two', '(function () { return !this })()')}`,
  }
  const braid = await serve(
    t,
    scratch(t, Object.fromEntries(Object.entries(files).map(([name, code]) => [`routes/${name}`, code]))),
  )
  t.has(
    (await braid.ask('/one')).headers,
    Object.fromEntries(Object.keys(guards).map((name) => [`x-${name[0]}`, 'ran'])),
  )
  t.equal(await valueAt(braid, '/two'), true)
  t.notMatch(braid.output, /serves nothing/)
})

t.test('code that has no effect is named at the start', async (t) => {
  const cwd = scratch(t, {
    ...MODULE,
    'routes/a.ts': routeFile(
      '/a',
      'shared',
      `import { shared } from './shared.js'\nimport type { T } from './lib/types.js'\nexport const extra = ${routeOf('/extra')}`,
    ),
    'routes/shared.ts': `export { shared } from './lib/value.js'`,
    'routes/lib/value.ts': 'export const shared = 1',
    'routes/lib/types.ts': 'export type T = 1',
    'routes/auth.ts': `export const auth = ${guardOf('a')}`,
    'routes/auth.cjs': `exports.auth = ${guardOf('a')}`,
    'routes/auth.ts.txt': `export default ${guardOf('a')}`,
    'routes/admin/users.ts': routeFile('/users'),
    'routes/_middleware.ts': `export default ${guardOf('a')}`,
    'routes/a.test.ts': 'throw new Error()',
    'routes/a.d.ts': 'export type T = 1',
    'routes/codes.cjs': 'module.exports = ["a"]',
    'elsewhere/b.ts': routeFile('/b'),
    'routes/data.json': '{}',
    'routes/README.md': '',
  })
  symlinkSync(join(cwd, 'elsewhere'), join(cwd, 'routes/linked'), 'junction')
  const braid = await serve(t, cwd)
  const lines = braid.output
    .trim()
    .split('\n')
    .map(JSON.parse)
    .filter(({ file }) => file)
  t.strictSame(lines.map(({ level, file }) => `${level === 40 ? 'warn' : 'info'} ${file}`).sort(), [
    ...['info _middleware.ts', 'info a.test.ts', 'warn a.ts', 'warn admin/users.ts'],
    ...['warn auth.cjs', 'warn auth.ts', 'warn auth.ts.txt', 'warn codes.cjs', 'warn linked/b.ts'],
  ])
  t.match(lines.find(({ file }) => file === 'a.ts').msg, /route extra of a.ts is not served/)
  t.match(
    (await runCli(t, ['openapi', '--routes', 'routes'], {}, cwd)).stderr,
    /admin\/users.ts serves nothing/,
  )
})

t.test('code that cannot be loaded stops the start', async (t) => {
  const start = (cwd) => runCli(t, ['--routes', '.'], {}, cwd)
  t.match(await start(scratch(t, { 'a.ts': routeFile('/a'), 'AUTH.TS': 'export default 1' })), {
    code: 1,
    stderr: /AUTH.TS .* small letters/,
  })
  t.match(
    await start(scratch(t, { 'a.ts': routeFile('/a'), 'round.cjs': 'module.exports = (n) => n.toFixed(2)' })),
    {
      code: 1,
      stderr: /^braid-bff: round.cjs failed as a Fastify plugin: .* move it into a folder/s,
    },
  )
  const linked = scratch(t, { 'a.ts': routeFile('/a') })
  symlinkSync('gone.ts', join(linked, 'auth.ts'))
  t.match(await start(linked), { code: 1, stderr: /auth.ts cannot be loaded/ })
})

t.test(
  "JavaScript gets this Braid and the same modules as TypeScript does, and both follow tsconfig's paths",
  async (t) => {
    const cwd = scratch(t, {
      ...MODULE,
      'tsconfig.json': '{ "compilerOptions": { "paths": { "@lib/*": ["./lib/*"] } }, /* a comment */ }',
      'lib/count.ts': 'export const count: number = (globalThis.loads = (globalThis.loads ?? 0) + 1)',
      'lib/denied.js': `import { Failure, source } from 'braid-bff'\nexport const denied = source(() => { throw new Failure('denied') })`,
      'lib/plain.js': 'export const url = import.meta.url',
      'routes/a.ts': routeFile('/a', 'count', `import { count } from '@lib/count.js'`),
      'routes/b.js': routeFile('/b', 'count', `import { count } from '../lib/count.ts'`),
      'routes/c.js': routeFile('/c', 'count', `import { count } from '@lib/count'`),
      'routes/d.ts': routeFile('/d', 'denied', `import { denied } from '../lib/denied.js'`),
      'routes/e.js': routeFile('/e', 'url', `import { url } from '../lib/plain.js'`),
    })
    for (const path of ['package.json', 'dist/src']) {
      cpSync(join(ROOT, path), join(cwd, 'node_modules/braid-bff', path), { recursive: true })
    }
    symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules/braid-bff/node_modules'), 'junction')
    const braid = await serve(t, cwd)
    t.strictSame(await Promise.all(['/a', '/b', '/c'].map((path) => valueAt(braid, path))), [1, 1, 1])
    t.equal((await braid.ask('/d')).status, 403)
    t.match(await valueAt(braid, '/e'), /lib\/plain.js$/)
  },
)

t.test('a tsconfig that cannot be read costs only its paths', async (t) => {
  const braid = await serve(
    t,
    scratch(t, { 'tsconfig.json': '{"extends":"@absent/tsconfig"}', 'routes/a.ts': routeFile('/a') }),
  )
  t.equal(await valueAt(braid, '/a'), 1)
  const cwd = scratch(t, {
    'tsconfig.json': '{"extends":"@absent/tsconfig"}',
    'a.ts': routeFile('/a', 'x', "import { x } from '@lib/x'"),
  })
  t.match((await runCli(t, ['--routes', '.'], {}, cwd)).stderr, /Cannot find module '@lib.x'/)
})

t.test('a package or a module is the same to every file, whoever loads it first', async (t) => {
  const braid = await serve(
    t,
    scratch(t, {
      ...MODULE,
      'tsconfig.json': '{ "compilerOptions": { "baseUrl": ".", "paths": { "old": ["./types/old.d.ts"] } } }',
      'types/old.d.ts': 'export const name: string',
      'old.json': '{}',
      'node_modules/old/index.js': 'Object.assign(module.exports, { name: "old" })',
      'lib/store.js': 'export const store = []',
      'lib/locales.json': '{ "default": "en" }',
      'routes/a.js': routeFile('/a', 'store', `import { store } from '../lib/store.js'`),
      'routes/b.cjs': `require('../lib/store.js').store.push(require('old').name)`,
      'routes/c.ts': routeFile(
        '/c',
        '[old, name, locales]',
        `import old, { name } from 'old'\nimport locales from '../lib/locales.json'`,
      ),
    }),
  )
  t.strictSame(
    [await valueAt(braid, '/a'), await valueAt(braid, '/c')],
    [['old'], [{ name: 'old' }, 'old', { default: 'en' }]],
  )
})

t.test(
  'compiled files get every member of a CommonJS package, and wait for a module that is still loading',
  async (t) => {
    const head = `import { source } from 'braid-bff'\nimport * as all from 'callable'\nimport { twice } from 'callable'`
    const lazily = `source(() => Promise.all([1, 2].map(async () => (await import('./lib/slow.js')).ready)))`
    const braid = await serve(
      t,
      scratch(t, {
        'node_modules/callable/index.js': 'module.exports = Object.assign(() => 1, { twice: (n) => 2 * n })',
        'routes/lib/slow.ts':
          'export const ready = await new Promise((resolve) => setImmediate(resolve, true))',
        'routes/a.ts': routeFile('/a', '[all.default(), all.twice(1), twice(2)]', head),
        'routes/b.ts': routeFile('/b', lazily, head),
      }),
    )
    t.strictSame(
      [await valueAt(braid, '/a'), await valueAt(braid, '/b')],
      [
        [1, 2, 4],
        [true, true],
      ],
    )
  },
)

t.test("JavaScript that finds this Braid and no TypeScript is left to Node's own rules", async (t) => {
  const cwd = scratch(t, {
    ...MODULE,
    'routes/a.js': routeFile(
      '/a',
      'code',
      `const code = await import('absent').catch((error) => error.code)`,
    ),
  })
  mkdirSync(join(cwd, 'node_modules'))
  symlinkSync(ROOT, join(cwd, 'node_modules/braid-bff'), 'junction')
  t.equal(await valueAt(await serve(t, cwd), '/a'), 'ERR_MODULE_NOT_FOUND')
})
