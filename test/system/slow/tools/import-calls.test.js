import t from 'tap'
import { failureOf } from '../../../helpers/apis.js'
import { apiOf, documentOf, imported, json, LIBRARY, project, ref, ZOO } from './documents/importing.js'

const cwd = project(t)

t.test('a request is written as the document says, checked strictly, and given no defaults', async (t) => {
  const { api, exchange, module } = await apiOf(t, cwd, LIBRARY)
  const query = { ids: [1, 2], genre: ['novel', 'poetry'], words: ['a', 'b'], filter: { language: 'no' } }
  const listed = await exchange(api.listBooks({ query }), { data: [] })
  t.equal(
    decodeURIComponent(listed.url),
    '/books?ids=1,2&genre=novel&genre=poetry&words=a|b&filter[language]=no',
  )
  t.throws(() => api.listBooks({ query: { page: 0 } }), /page/)

  const add = (body) => api.addBook({ body, headers: { 'X-Branch': 3 } })
  const added = await exchange(add({ id: 1, title: 'Sult', lockCode: 'x' }), { id: 1, title: 'Sult' })
  t.strictSame([added.body, added.headers['x-branch']], ['{"title":"Sult","lockCode":"x"}', '3'])
  for (const wrong of [
    { title: 'x'.repeat(21) },
    { genre: 'saga' },
    { added: 'today' },
    { copies: 9007199254740999n },
  ]) {
    t.throws(() => add({ title: 'Sult', ...wrong }), new RegExp(Object.keys(wrong)[0]))
  }
  t.ok(add({ title: 'Sult', copies: 9007199254740995n }))

  const patched = await exchange(api.retitleBook(1, { body: { title: 'Pan' } }))
  t.match(patched.headers, { accept: 'application/hal+json', 'content-type': 'application/merge-patch+json' })
  t.equal(patched.value, null, 'a 204 beside a 200')
  t.equal((await exchange(api.search({ body: { text: 'a b' } }), [])).body, 'text=a+b')
  t.match(
    (await exchange(api.suggestCover(1, { body: { image: new File(['png'], 'a.png') } }))).body,
    'filename="a.png"',
  )
  t.match(await exchange(api.makeReport({ body: 'a' }), 'a,b'), {
    headers: { 'content-type': 'text/csv' },
    value: 'a,b',
  })
  t.strictSame([module.operations.getCover.raw, module.operations.putCover.raw], [true, true])
})

t.test('an answer is relaxed and stripped, but keeps its required members and its tags', async (t) => {
  const { api, exchange, module } = await apiOf(t, cwd, LIBRARY)
  const book = { title: 'x'.repeat(30), genre: 'saga', added: 'today', author: null, extras: { a: [1] } }
  const reply = JSON.stringify({ ...book, lockCode: 'x', other: 1 }).replace('{', '{"id":9007199254740993,')
  t.strictSame((await exchange(api.getBook(1), reply)).value, { id: 9007199254740993n, ...book })
  await t.rejects(exchange(api.getBook(1), { id: 1 }), /title is required/)
  t.match(module.Book.properties, {
    added: { 'x-format': 'date-time' },
    genre: { examples: ['novel', 'poetry'] },
  })

  const search = api.search({ body: { text: 'ab' } })
  const both = { pages: 1, minutes: 2 }
  t.strictSame(
    (
      await exchange(search, [
        { kind: 'print', ...both },
        { kind: 'film', ...both },
      ])
    ).value,
    [
      { kind: 'print', pages: 1 },
      { kind: 'film', minutes: 2 },
    ],
  )
  const shelf = (more) => ({
    label: 'a',
    below: [{ label: 'b', room: { nearest: { label: 'c', ...more } } }],
  })
  t.strictSame((await exchange(api.getShelves(), shelf({ secret: 1 }))).value, shelf())
})

t.test('Swagger 2.0 in several files, where a parent stands for its subtypes', async (t) => {
  const { api, exchange, module, mock } = await apiOf(t, cwd, ZOO)
  const animals = [
    { kind: 'Bird', name: null, wingspan: 2, mother: { kind: 'Bird', wingspan: 3 } },
    { kind: 'Yak' },
  ]
  const { url, value } = await exchange(
    api.listAnimals({ query: { ids: [1, 2], pens: ['a', 'b'], token: 'k' } }),
    animals,
  )
  t.strictSame([url, value], ['/animals?ids=1,2&pens=a&pens=b&token=k', animals])
  t.equal(
    (await exchange(api.putAnimal({ body: { kind: 'Bird', wingspan: 1 } }))).body,
    '{"kind":"Bird","wingspan":1}',
  )
  t.match(
    (await exchange(api.addPhoto({ body: { photo: new Blob(['x']) } }))).headers['content-type'],
    /^multipart/,
  )
  t.ok(module.Animal && module.Bird)
  mock.answer = (call) => call.json([{}])
  t.equal((await failureOf(api.listAnimals())).kind, 'invalid')
})

t.test('odd paths, parameters and servers', async (t) => {
  const paths = {
    '/größe/a b/:x/{a.b}/{a-b}{m}#again': {
      servers: [{ url: 'https://a.example/v1/beta' }],
      get: {
        operationId: 'odd',
        parameters: [
          { name: 'm', in: 'path', style: 'matrix' },
          { name: 'range', in: 'query', schema: { properties: { from: { type: 'integer' } } } },
          { name: 'where', in: 'query', ...json({ type: 'object' }) },
          { name: 'Authorization', in: 'header', required: true },
          { name: 'Content-Length', in: 'header', required: true },
          { name: 'session', in: 'cookie', required: true },
        ],
      },
    },
    '/far': { get: { servers: [{ url: 'https://b.example' }] } },
    '/{point}': { get: { parameters: [{ name: 'point', in: 'path', schema: { type: 'object' } }] } },
    '/loop': { get: { responses: { 200: json(ref('Loop')) } } },
  }
  const schemas = { Loop: { anyOf: [{ type: 'string' }, { allOf: [ref('Loop')] }] } }
  const { api, exchange, read } = await apiOf(
    t,
    cwd,
    documentOf(paths, schemas, { servers: [{ url: 'https://a.example/v1' }] }),
  )
  const { url, headers } = await exchange(
    api.odd(1, 2, 3, { query: { from: 4, where: '{}' }, headers: { cookie: 'session=s' } }),
  )
  t.strictSame(
    [url, headers.cookie],
    ['/beta/gr%C3%B6%C3%9Fe/a%20b/%3Ax/1/2;m=3?from=4&where=%7B%7D', 'session=s'],
  )
  t.match(read.operations[1].caveats, [/served at https:\/\/b.example/])
  t.match(read.leftOut, [{ reason: /point is an object/ }, { reason: /Loop refers to itself/ }])
})

t.test('names are made once for the whole document, and --only keeps what is needed', async (t) => {
  const get = (operationId, name) => ({
    get: { operationId, tags: [`of ${name}`], responses: { 200: json(ref(name)) } },
  })
  const document = documentOf(
    {
      '/1': get('GET_PET', 'pet'),
      '/2': get('getPet', 'Pet'),
      '/3': get('getPet2', 'Type'),
      '/4': get('HTTPStatus', 'Pet'),
      '/5': get('then', 'Pet'),
      '/pets/{pet_id}': get(undefined, 'Pet'),
    },
    { pet: { type: 'string' }, Pet: { type: 'integer' }, Type: { type: 'boolean' }, Unused: {} },
  )
  const { module } = await imported(cwd, document)
  t.strictSame(Object.keys(module), ['Pet', 'Pet2', 'TypeSchema', 'Unused', 'operations'])
  t.strictSame(Object.keys(module.operations), [
    'getPet3',
    'getPet',
    'getPet2',
    'httpStatus',
    'thenOperation',
    'getPetsByPetId',
  ])
  const { module: some } = await imported(cwd, document, 'of pet, getPet2')
  t.strictSame(
    [Object.keys(some), Object.keys(some.operations)],
    [
      ['Pet2', 'TypeSchema', 'operations'],
      ['getPet3', 'getPet2'],
    ],
  )
})

t.test('no member that some part of a schema declares is stripped', async (t) => {
  const text = { type: 'string' }
  const schemas = {
    Pet: { properties: { name: text }, oneOf: [ref('Cat')], discriminator: { propertyName: 'name' } },
    Cat: { allOf: [ref('Pet'), { properties: { lives: text } }] },
    Node: { properties: { next: { allOf: [ref('Node'), { properties: { weight: text } }] } } },
    Post: { properties: { kind: text }, if: { required: ['kind'] }, then: { properties: { zip: text } } },
    Pair: { prefixItems: [text, { properties: { a: text } }] },
    State: { properties: { is: { enum: ['ok'] } } },
  }
  const all = { properties: Object.fromEntries(Object.keys(schemas).map((name) => [name, ref(name)])) }
  const { api, exchange } = await apiOf(
    t,
    cwd,
    documentOf({ '/': { get: { responses: { 200: json(all) } } } }, schemas),
  )
  const make = (more) => ({
    Pet: { name: 'a', lives: '9', ...more },
    Node: { next: { weight: '1', next: { weight: '2', ...more } } },
    Post: { kind: 'a', zip: '1', ...more },
    Pair: ['a', { a: 'b', ...more }],
    State: { is: 'new' },
  })
  t.strictSame((await exchange(api.get(), make({ secret: 1 }))).value, make())
})

t.test(
  'a wrapper of a parent still stands for its subtypes, and a default beside a redirect is an error',
  async (t) => {
    const schemas = {
      Pet: {
        properties: { kind: { type: 'string' } },
        discriminator: { propertyName: 'kind', mapping: { yak: 'Yak' } },
      },
      Cat: { allOf: [ref('Pet'), { properties: { lives: { type: 'integer' } } }] },
      Yak: { allOf: [ref('Pet')] },
      MaybePet: { allOf: [ref('Pet')], nullable: true },
    }
    const paths = {
      '/pets': { get: { responses: { default: json({ items: ref('MaybePet') }) } } },
      '/away': { get: { responses: { 302: {}, default: json(ref('Cat')) } } },
    }
    const { api, exchange, module } = await apiOf(t, cwd, documentOf(paths, schemas))
    const pets = [{ kind: 'Cat', lives: 9 }, { kind: 'yak' }, null]
    t.strictSame((await exchange(api.getPets(), pets)).value, pets)
    t.strictSame(module.operations.getAway, { path: '/away' })
  },
)
