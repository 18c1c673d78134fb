import { join } from 'node:path'
import { proxy, upstream } from 'braid-bff'
import t from 'tap'
import { failureOf, valueOf } from '../helpers/apis.js'
import { startApp } from '../helpers/app.js'
import { launch, ROOT } from '../helpers/processes.js'
import { imported, LIBRARY, project } from './slow/tools/documents/importing.js'

const PRISM = join(ROOT, 'test/system/tools/node_modules/@stoplight/prism-cli/dist/index.js')

t.test('Prism, serving the same document, accepts each request, and its answers pass', async (t) => {
  const prism = launch(t, process.execPath, [PRISM, 'mock', '--host', '127.0.0.1', '--port', '0', LIBRARY])
  const [, url] = await prism.says(/listening on (http:[\d./:]+)/)
  const { operations } = (await imported(project(t), LIBRARY)).module
  const options = { url, headers: { 'x-api-key': 'key' }, timeoutMs: 30_000 }
  const library = upstream('library', operations, options)
  const book = {
    title: 'Sult',
    genre: 'novel',
    added: '2020-01-01T00:00:00Z',
    author: { name: 'Knut', born: null },
  }
  const calls = {
    listBooks: [
      { query: { ids: [1, 2], genre: ['novel'], words: ['a', 'b'], filter: { language: 'no' }, page: 1 } },
    ],
    addBook: [{ body: book, headers: { 'X-Branch': 3 } }],
    getBook: [1],
    retitleBook: [1, { body: { title: 'Pan' } }],
    deleteBooksByBookId: [1],
    suggestCover: [1, { body: { image: new File(['png'], 'a.png'), note: 'red' } }],
    search: [{ body: { text: 'ab' } }],
    getShelves: [],
    makeReport: [{ body: 'a,b' }],
  }
  t.strictSame(
    Object.keys(calls),
    Object.keys(operations).filter((name) => !operations[name].raw),
  )
  for (const [name, args] of Object.entries(calls)) await t.resolves(valueOf(library[name](...args)), name)

  const { ask } = await startApp(t, {
    routes: [
      proxy({ path: '/cover' }, () => library.getCover(1)),
      proxy({ method: 'PUT', path: '/cover' }, () => library.putCover(1)),
    ],
  })
  t.match(await ask('/cover'), { status: 200, headers: { 'content-type': 'image/png' } })
  t.equal(
    (await ask('/cover', { method: 'PUT', headers: { 'content-type': 'image/png' }, body: 'png' })).status,
    204,
  )

  const careless = upstream('careless', { add: { ...operations.addBook, headers: undefined } }, options)
  t.equal((await failureOf(careless.add({ body: book }))).status, 422, 'it does refuse a bad request')
})
