import { existsSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { unreachedUpstreams } from '#dist/src/server/app/reach/unreached-upstreams.js'
import { mockUpstream } from '../../helpers/mock-upstream.js'
import { runCli, scratch, startCli } from '../../helpers/processes.js'

const UPSTREAMS = `import { Type, upstream } from 'braid-bff'
// upstream('ghost', {})
export const a = upstream('a', { get: { path: \`/\${'a'}\`, response: Type.Number() } })
export const b: Upstream<{}> =
  upstream("b", { get: { path: '/b' } }, { public: /[(]/.test('') });
`

t.test('names are followed through the files, and what cannot be followed counts as reached', async (t) => {
  const from = (names) => `import ${names} from './u.ts'\n`
  const table = [
    ['b', from('{ a }') + 'export default composite({}, () => a.get())'],
    ['b', from('{ a, b }') + 'export default composite({}, () => a.get().map((x) => x.b))'],
    ['b', from('{ a, b }') + 'export default composite({ b: 1 }, () => ({ a, b: 2 }))'],
    ['', from('{ a, b }') + 'export default composite({}, () => [x ? b : 1, a])'],
    ['a', from('{ b as a }') + 'export default composite({}, () => ({ ...a.get() }))'],
    ['b', from('{ a, type b }') + 'export default composite({}, (): typeof b => a.get())'],
    ['a b', from('type { a }') + "import './u.ts'\nexport default composite({}, () => 1)"],
    ['b', from('* as api') + 'export default composite({}, () => api.a.get())'],
    ['', from('* as api') + 'export default composite({}, ({ name }) => api[name].get())'],
    [
      'b',
      from('{ a, b }') + 'const one = () => a.get()\nfunction two() { return b.get() }\nexport default one',
    ],
    [
      '',
      from('{ a, b }') +
        'const one = (x): Y =>\n  two(a)\nasync function two() { b.get() }\nexport { one as default }',
    ],
    ['a', from('{ a, b }') + 'const unused = () => a.get()\nroutes.push(b)\nexport default routes'],
    ['a', from('{ a, b }') + 'function unused() { a.get() } routes.push(b)'],
    ['a', from('{ b }') + 'const unused = () => 1, used = b.get()'],
    ['a', from('{ b }') + 'const done = register(b)'],
    ['a', from('{ b }') + 'export default function (app) { run(`${b.get()}`) }'],
    [
      'a',
      "import { c } from './all.ts'\nexport default c",
      { 'all.ts': "export { a, b as c } from './u.ts'" },
    ],
    ['b', "import { a } from './all.ts'\nexport default a", { 'all.ts': "export * from './u.ts'" }],
    ['', "import { u } from './all.ts'\nexport default u", { 'all.ts': "export * as u from './u.ts'" }],
    [
      'b',
      "import one, { two } from './h.ts'\nexport default one",
      { 'h.ts': from('{ a, b }') + 'export default () => a\nexport const two = () => b' },
    ],
    ['c', "import './c.ts'", { 'c.ts': "export default upstream('c', {})" }],
    ['', "import './c.ts'", { 'c.ts': 'export const c = upstream(name, {})' }],
    ['', "const { a } = require('./u.ts')\nmodule.exports = a"],
    ['', from('{ a }') + 'export default await import(`./${name}.ts`)'],
    ['', from('{ a }') + "import other from '#unknown'\nexport default other"],
    ['', from('{ a }') + 'export default <p>:)</p>'],
  ]
  for (const [expected, route, others] of table) {
    const directory = scratch(t, { 'route.ts': route, 'u.ts': UPSTREAMS, ...others })
    const resolve = (specifier) => [join(directory, specifier)].find(existsSync)
    t.equal([...unreachedUpstreams([join(directory, 'route.ts')], resolve)].join(' '), expected, route)
  }
})

t.test('an upstream that no route reaches needs no URL, and any other does', async (t) => {
  const mock = await mockUpstream(t, (call) => call.json(7))
  const cwd = scratch(t, {
    'routes/upstreams.ts': UPSTREAMS,
    'routes/a.ts': `import { composite, Type } from 'braid-bff'
      import { a } from './upstreams.js'
      export default composite({ path: '/a', response: Type.Number() }, () => a.get())`,
  })
  const args = ['--routes', 'routes']
  const complaints = async (env) => (await runCli(t, args, env, cwd)).stderr.match(/\w+_SERVICE_\w+/g)
  t.strictSame(await complaints({}), ['A_SERVICE_URL'])
  t.strictSame(await complaints({ A_SERVICE_URL: mock.url, B_SERVICE_URL: 'nowhere' }), ['B_SERVICE_URL'])

  const braid = await startCli(t, { A_SERVICE_URL: mock.url }, { cwd, args })
  t.equal((await braid.ask('/a')).body, 7)
  t.match(braid.output, 'No route reaches upstream b, so it needs no URL')
})
