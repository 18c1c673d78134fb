import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { guideFiles } from '../../../helpers/guide.js'
import { CLI, execute, ROOT, scratch, succeed } from '../../../helpers/processes.js'

const PRELUDE = `
import assert from 'node:assert/strict'
import { Stream as NodeStream } from 'node:stream'
import { describe, it, test } from 'node:test'
import { each, run, type Source, type Source as Lazy, type Stream, zip } from 'braid-bff'
import type { FastifyInstance } from 'fastify'
import { users } from '../routes/upstreams/users.js'
export { assert, NodeStream, describe, it, test, each, run, zip, users }
export declare const step: <T>(source: Source<T>) => Promise<T>
export declare const deny: () => Source<void>, isOwner: () => Source<boolean>, renamed: () => Lazy<1>
export declare const write: (item: number) => Source<void>, history: () => Stream<number>
export declare const perhaps: Source<void> | undefined, guards: { deny(): Source<void> } | undefined
export declare const app: FastifyInstance, cond: boolean, items: number[], pending: Source<void>[]
`

const AWAITED = /^Awaiting a Source .*`await step\(source\)`.*`await run\(source\)`.*return it/m
const DISCARDED = /^This Source is discarded.*`await step\(source\)`/
const IGNORED = /^The Source that this function returns is ignored/
const TESTED = /^A Source is always truthy/

/** The body of an async function, and what the linter must say of it. */
const SLIPS = [
  ['await users.byId(1)', AWAITED],
  ['return await users.byId(1).timeout(5)', AWAITED],
  ['return await (cond ? deny() : run(deny()))', AWAITED],
  ['return await Promise.all([deny(), deny()])', /await-thenable/],
  ['await Promise.all(items.map(write))', /await-thenable/],
  ['await step(isOwner())', /^This boolean is ignored/],
  ['await run(isOwner())', /^This boolean is ignored/],
  ['deny()', DISCARDED],
  ['renamed()', DISCARDED],
  ['void deny()', DISCARDED],
  ['cond && deny()', DISCARDED],
  ['perhaps ?? deny()', DISCARDED],
  ['cond ? deny() : write(1)', DISCARDED],
  ['cond ? null : write(1)', DISCARDED],
  ['guards?.deny()', DISCARDED],
  ['return (deny(), 1)', DISCARDED],
  ['items.map((item) => write(item))', DISCARDED],
  ['items.map(() => items.map(write))', DISCARDED],
  ['await (async () => deny())()', DISCARDED],
  ['await step(users.byId(1).map(() => deny()))', DISCARDED],
  ['return <S extends Source<void>>(guard: () => S) => { guard() }', DISCARDED],
  ['items.forEach((item) => write(item))', IGNORED],
  ['items.forEach(write)', IGNORED],
  ['setTimeout(() => deny())', IGNORED],
  ["app.addHook('onRequest', async () => deny())", IGNORED],
  ["app.get('/', { onRequest: async () => deny() }, () => 1)", IGNORED],
  ['const unused = deny()', /no-unused-vars/],
  ['if (isOwner()) return', TESTED],
  ['if (!isOwner()) return', TESTED],
  ['if (cond && isOwner()) return', TESTED],
  ['while (isOwner()) break', TESTED],
  ['return isOwner() ? 1 : 2', TESTED],
  ['return isOwner() && 1', TESTED],
  ['return Boolean(isOwner())', TESTED],
  ['return items.filter(() => isOwner())', TESTED],
  ['await history()', /^Awaiting a Stream .*toArray/m],
  ['history()', /^This Stream is discarded/],
  ['items.forEach(() => history())', /^The Stream that this function returns/],
  ['if (history()) return', /^A Stream is always truthy/],
  ['step(deny())', /no-floating-promises/],
  ['items.map((item) => step(write(item)))', /no-floating-promises/],
  ['if (step(isOwner())) return', /no-misused-promises/],
  ['if (!step(isOwner())) return', /no-misused-promises/],
  ['items.forEach(async (item) => { await step(write(item)) })', /no-misused-promises/],
]

const CORRECT = [
  'await step(deny())',
  'await run(deny())',
  'return deny()',
  'return cond ? deny() : history()',
  'return cond && deny()',
  'if (await step(isOwner())) return',
  'for (const item of items) await step(write(item))',
  'await step(each(items, (item) => write(item)))',
  'await step(zip(items.map(write)))',
  'await Promise.all([step(deny()), step(write(1))])',
  'return users.byId(1).flatMap(() => deny()).orElse(() => deny())',
  'for await (const item of run(history())) console.log(item)',
  'if (perhaps) await step(perhaps)',
  'return perhaps || deny()',
  'perhaps && (await step(perhaps))',
  'let guard = deny(); if (cond) guard = write(1); return guard',
  'pending.push(deny()); pending.reverse(); pending.pop()',
  'return pending.map((guard) => (cond ? guard : undefined)).filter((guard) => guard)',
  "app.addHook('onRequest', async (request) => { await run(deny()) })",
  'assert.throws(() => users.byId(1))',
  "test('a', () => {}); test.skip('b'); describe('c', () => { it('d', () => {}); it.todo('e') })",
  'class Source { own = 1 }; new Source(); new NodeStream()',
  'type Nested = Nested[]; const nested = (): Nested => []; nested()',
]

const project = scratch(t)
const braid = (...args) => succeed(process.execPath, [CLI, ...args], { cwd: project })
const lint = (...args) => execute('npm', ['run', '--silent', 'lint', '--', ...args], { cwd: project })

function save(name, text) {
  mkdirSync(dirname(join(project, name)), { recursive: true })
  writeFileSync(join(project, name), text)
}

// With this checkout's packages. The tutorial's test lints with the ones that npm installs.
t.before(async () => {
  await braid('init')
  mkdirSync(join(project, 'node_modules'))
  symlinkSync(ROOT, join(project, 'node_modules/braid-bff'), 'junction')
  for (const name of [
    '.bin',
    '@fastify',
    '@types',
    'eslint',
    'fast-xml-parser',
    'fastify',
    'typescript',
    'typescript-eslint',
  ]) {
    symlinkSync(join(ROOT, 'node_modules', name), join(project, 'node_modules', name), 'junction')
  }
})

t.test("it passes a new project, with generated files and the guide's routes", async (t) => {
  await braid('import', join(ROOT, 'openapi/upstreams.yaml'), '--out', 'routes/upstreams/shop.api.ts')
  for (const out of ['api.ts', 'web/client.ts', 'test/api.ts']) await braid('client', '--out', out)
  for (const [name, text] of Object.entries(guideFiles())) if (name.startsWith('routes/')) save(name, text)
  t.strictSame(await lint(), { code: 0, stdout: '', stderr: '' })
})

t.test('it reads a route in JavaScript too', async (t) => {
  const route = `import { users } from './upstreams/users.js'
export default () => (users.byId(1) ? 1 : 0)`
  save('routes/plain.js', route)
  t.match((await lint('routes/plain.js')).stdout, /A Source is always truthy/)
})

t.test('it reports each slip, and none of the correct forms', async (t) => {
  const bodies = [...SLIPS.map(([body]) => body), ...CORRECT]
  const functions = bodies.map((body, index) => `export async function case${index}() { ${body} }`)
  // Outside the folders that tsconfig.json names, and under a name that is also a pattern.
  save('lib/[cases].ts', PRELUDE + functions.join('\n'))
  save('test/cases.ts', "import '../lib/[cases].js'")

  const { code, stdout } = await lint('--format', 'json')
  t.equal(code, 1)
  const { messages } = JSON.parse(stdout).find(({ filePath }) => filePath.endsWith('[cases].ts'))
  const firstLine = PRELUDE.split('\n').length
  const saidOf = (body) =>
    messages
      .filter(({ line }) => bodies[line - firstLine] === body)
      .map(({ message, ruleId }) => `${message} (${ruleId})`)
      .join('\n')
  for (const [body, expected] of SLIPS) t.match(saidOf(body), expected, body)
  for (const body of CORRECT) t.equal(saidOf(body), '', body)
})
