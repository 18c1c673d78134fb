import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runCli, scratch, succeed } from '../../../helpers/processes.js'

const init = (t, cwd, ...args) => runCli(t, ['init', ...args], { PATH: process.env.PATH }, cwd)
const read = (...path) => readFileSync(join(...path), 'utf8')

t.test('it makes a project that installs a copy of this Braid', async (t) => {
  const cwd = scratch(t)
  t.match(await init(t, cwd, 'My BFF'), { code: 0, stdout: /cd "My BFF"\n +npm install\n +npm run dev/ })
  const project = join(cwd, 'My BFF')
  const { name, dependencies } = JSON.parse(read(project, 'package.json'))
  t.equal(name, 'my-bff')
  const packed = await succeed('tar', ['-tzf', dependencies['braid-bff'].replace('file:', '')], {
    cwd: project,
  })
  for (const file of [
    'dist/src/cli.js',
    'dist/src/testing.d.ts',
    'template/dot-gitignore',
    'docs/tutorial.md',
  ]) {
    t.match(packed, `package/${file}\n`)
  }
  for (const file of ['.gitignore', 'Dockerfile', 'tsconfig.json']) {
    t.ok(existsSync(join(project, file)), file)
  }
  t.match(await runCli(t, ['check'], {}, project), { code: 0, stdout: /user\.list +1 +200 degraded: people/ })
})

t.test('it overwrites nothing, and says what a package.json of your own lacks', async (t) => {
  const manifest =
    '{ "name": "mine", "scripts": { "test": "jest" }, "devDependencies": { "braid-bff": "1" } }'
  const files = { 'package.json': manifest, 'routes/profile.ts': '// mine', '.gitignore': '' }
  const cwd = scratch(t, files)
  const { code, stdout } = await init(t, cwd)
  t.equal(code, 0)
  for (const [file, content] of Object.entries(files)) t.equal(read(cwd, file), content)
  t.match(stdout, /kept +routes.profile\.ts.*made +tsconfig\.json/s)
  t.match(stdout, '.gitignore does not list .env')
  t.notMatch(stdout, '.dockerignore does not')
  const lacking = JSON.parse(/^\{.*^\}/ms.exec(stdout)[0])
  t.match(lacking, { type: 'module', scripts: { dev: String, test: undefined }, dependencies: undefined })
})

t.test('an ESLint config of your own stays in charge, under any of its names', async (t) => {
  const manifest = { scripts: { lint: 'mine' }, dependencies: { 'braid-bff': '1' } }
  for (const [config, content] of [
    ['eslint.config.js', '// mine'],
    ['eslint.config.mjs', '// mine'],
    ['.eslintrc.json', '{}'],
    ['package.json', JSON.stringify({ ...manifest, eslintConfig: {} })],
  ]) {
    const cwd = scratch(t, { 'package.json': JSON.stringify(manifest), [config]: content })
    const { stdout } = await init(t, cwd)
    t.equal(read(cwd, config), content)
    t.equal(existsSync(join(cwd, 'eslint.config.js')), config === 'eslint.config.js', config)
    t.match(stdout, `${config} configures ESLint: add lint/braid.js`)
    t.ok(existsSync(join(cwd, 'lint/braid.js')))
    t.match(JSON.parse(/^\{.*^\}/ms.exec(stdout)[0]).scripts, { dev: String, lint: undefined })
  }
})

t.test('a second run does not ask for the rules that the first one added', async (t) => {
  const cwd = scratch(t, { 'package.json': '{ "dependencies": { "braid-bff": "1" } }' })
  await init(t, cwd)
  const { stdout } = await init(t, cwd)
  t.match(stdout, 'kept  eslint.config.js')
  t.notMatch(stdout, 'configures ESLint')
})

t.test('after a bare npm install, it fills the package.json in', async (t) => {
  const dependencies = { 'braid-bff': 'git+file:///somewhere', qs: '6' }
  const cwd = scratch(t, { 'package.json': JSON.stringify({ dependencies }) })
  await init(t, cwd)
  const manifest = JSON.parse(read(cwd, 'package.json'))
  t.strictSame([manifest.type, manifest.dependencies], ['module', dependencies])
  t.notOk(readdirSync(cwd).some((file) => file.endsWith('.tgz')))
})

t.test('a place that cannot hold a project is refused by name', async (t) => {
  const cwd = scratch(t, { file: '', 'broken/package.json': '{' })
  t.match(await init(t, cwd, 'file'), { code: 1, stderr: /^braid-bff: file cannot be made/ })
  t.match(await init(t, cwd, 'broken'), {
    code: 1,
    stderr: /package\.json cannot be read, so nothing was made/,
  })
  t.strictSame(readdirSync(join(cwd, 'broken')), ['package.json'])
})
