import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { readDocument } from '#dist/src/tools/import/document/document.js'
import { LIMITS, Origin } from '#dist/src/tools/import/document/origin.js'
import { summaryOf } from '#dist/src/tools/import/output/summary.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { documentOf, imported, json, LIBRARY, project, ref, textOf, ZOO } from './documents/importing.js'

const answering = (schema, schemas) =>
  documentOf({ '/a': { get: { responses: { 200: json(schema) } } } }, schemas)
const yaml = (rest) => `openapi: 3.0.0\npaths:\n  /a:\n    get:\n${rest}`

t.test('every encoding that marks itself is read alike', async (t) => {
  const text = textOf(LIBRARY)
  const forms = {
    'bom.yaml': `\ufeff${text.replaceAll('\n', '\r\n')}`,
    'le.yaml': Buffer.from(text, 'utf16le'),
    'be.yaml': Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  }
  const cwd = project(t, forms)
  const { code } = await imported(cwd, LIBRARY)
  t.match(code, 'café’s')
  for (const name of Object.keys(forms)) t.equal((await imported(cwd, join(cwd, name))).code, code, name)
})

t.test('a broken document gets its place and its cause', async (t) => {
  const cases = [
    ['a.yaml', Buffer.from(yaml('      summary: café\n'), 'latin1'), /a.yaml:5:19: .*save it as UTF-8/],
    ['b.json', '{\n  "openapi": "3.0.0",\n  "paths": {},\n}', /b.json:4:1: is not JSON/],
    ['c.yaml', yaml('      a: 1\n      a: 2\n'), /c.yaml:6:7: is not YAML: .*unique/],
    [
      'd.yaml',
      yaml('      parameters: none\n'),
      /d.yaml:5:7 \(#\/paths\/~1a\/get\/parameters\): must be a list/,
    ],
    ['e.yaml', yaml('      parameters:\n        - in: query\n'), /e.yaml:6:11 .*needs a "name"/],
    ['f.yaml', yaml('      requestBody:\n        $ref: #/x\n'), /f.yaml:6:9 .*put quotes/],
    ['g.yaml', yaml('      requestBody: { $ref: gone.yaml }\n'), /g.yaml:5:22 .*gone.yaml: .*no such file/],
    ['h.yaml', yaml('      requestBody: { $ref: "#/paths/~1a/get/requestBody" }\n'), /circle/],
    ['i.yaml', yaml('      x: &x [*x]\n'), /i.yaml:5:14: .*its own anchor/],
    ['j.json', JSON.stringify(answering(ref('Bok'), { Book: {} })), /j.json:1:\d+ .*The nearest is Book/],
    ['p.json', '// note\n{}', /p.json:1:1: is not JSON/],
    ['k.yaml', 'openapi: 4.0.0', /version 4.0.0 is not read/],
    ['l.yaml', 'name: app', /not an OpenAPI document/],
    ['m.yaml', '', /is empty/],
    ['n.yaml', '<!doctype html>', /is HTML/],
    ['o.yaml', 'openapi: 3.1.0', /has no operations/],
  ]
  const cwd = project(t, Object.fromEntries(cases))
  for (const [name, , message] of cases) {
    await t.rejects(imported(cwd, join(cwd, name)), { name: 'StartError', message }, name)
  }
})

t.test('a fault outside what is chosen is passed over', async (t) => {
  const document = answering(ref('Gone'), { Lost: ref('Gone') })
  document.paths['/b'] = { get: {} }
  t.strictSame(Object.keys((await imported(project(t), document, 'getB')).module.operations), ['getB'])
})

t.test('a URL gives what its files do, and its credentials stay out of all that is shown', async (t) => {
  const cwd = project(t)
  const mock = await mockUpstream(t, ({ url, send }) => {
    if (url.startsWith('/latest')) send(302, '', { location: '/v2/zoo.yaml' })
    else if (url.startsWith('/v2/')) send(200, textOf(dirname(ZOO), url.slice(4)))
    else send(401)
  })
  const base = mock.url.replace('//', '//me:secret@')
  const { api, code } = await imported(cwd, `${base}/latest?key=secret`)
  t.equal(code, (await imported(cwd, ZOO)).code)
  t.strictSame(
    new Set(mock.calls.map(({ headers }) => headers.authorization)),
    new Set([`Basic ${btoa('me:secret')}`]),
  )
  t.notMatch(summaryOf(api, 0, 'a.ts', true), 'secret')
  const failure = await imported(cwd, `${base}/other?key=secret`).catch((error) => error)
  t.equal(failure.message, `${mock.url}/other: cannot be read: the server answered 401`)
})

t.test("nothing outside the document's own origin is read", async (t) => {
  const cwd = project(t, { 'local.json': '{"type":"string"}' })
  const other = await mockUpstream(t, (call) => call.json({ type: 'string' }))
  const mock = await mockUpstream(t)
  const outside = { message: /outside the document's own origin/ }
  await t.rejects(imported(cwd, answering({ $ref: `${other.url}/a.json` })), outside)
  for (const $ref of [`${other.url}/a.json`, pathToFileURL(join(cwd, 'local.json')).href]) {
    mock.answer = (call) => call.json(answering({ $ref }))
    await t.rejects(imported(cwd, mock.url), outside)
  }
  mock.answer = (call) => call.send(302, '', { location: other.url })
  await t.rejects(imported(cwd, mock.url), { message: /redirects to another origin/ })
  t.equal(other.connections, 0)
})

t.test('fetching is bounded', async (t) => {
  const mock = await mockUpstream(t)
  const reading = (limits) => readDocument(new Origin(mock.url, { ...LIMITS, ...limits }))
  await t.rejects(reading({ fetchMs: 50 }), { message: /did not arrive within/ })
  mock.answer = (call) => call.json(answering({ $ref: 'more.json' }))
  await t.rejects(reading({ bytes: 20 }), { message: /over 20 bytes/ })
  mock.answer = (call) => call.send(302, '', { location: '/again' })
  await t.rejects(reading(), { message: /redirects too often/ })
})

t.test('a reference may go by $id or by an anchor', async (t) => {
  const schemas = {
    Outer: {
      $id: 'https://a.example/outer',
      properties: { a: { $ref: 'inner' }, b: { $ref: '#leaf' } },
      $defs: { Leaf: { $anchor: 'leaf', type: 'boolean' } },
    },
    Inner: { $id: 'https://a.example/inner', type: 'integer' },
  }
  const { module } = await imported(project(t), answering(ref('Outer'), schemas))
  t.match(module.Outer.properties, { a: { type: 'integer' }, b: { type: 'boolean' } })
})

t.test("an $id that a generator left behind does not hide the document's top", async (t) => {
  const schemas = {
    A: { $id: 'https://a.example/a', properties: { b: ref('B') } },
    B: { $id: '#/properties/b', properties: { c: { $ref: '#/components/schemas/C' } } },
    C: { $id: '', type: 'integer' },
  }
  const { module } = await imported(project(t), answering(ref('A'), schemas))
  t.equal(module.A.properties.b.properties.c.type, 'integer')
})
