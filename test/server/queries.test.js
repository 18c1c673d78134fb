import axios from 'axios'
import Fastify from 'fastify'
import qs from 'qs'
import t from 'tap'
import { braid, composite, Type } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { search } from '../helpers/search-route.js'

const echo = (path, query, more) =>
  composite({ path, query, response: Type.Object({ query: Type.Unknown() }), ...more }, ({ query }) => ({
    query,
  }))

const app = await startApp(t, {
  routes: [
    search,
    echo('/literal', Type.Object({ 'filter[status]': Type.String(), 'tag[]': Type.Array(Type.String()) })),
    echo(
      '/odd',
      Type.Partial(
        Type.Object({
          grid: Type.Array(Type.Array(Type.String())),
          any: Type.Unknown(),
          gaps: Type.Array(Type.Union([Type.Integer(), Type.Null()])),
          sort: Type.Array(Type.Enum(['name,asc', 'age,asc'])),
        }),
      ),
    ),
    echo('/open', Type.Object({}, { additionalProperties: true })),
    echo(
      '/defaults',
      Type.Object({ page: Type.Integer({ default: 1 }), after: Type.Union([Type.Integer(), Type.Null()]) }),
    ),
    echo('/either', Type.Object({ ids: Type.Union([Type.Literal('all'), Type.Array(Type.Integer())]) })),
    echo('/hooked', Type.Object({ tag: Type.Array(Type.String()) }), {
      hooks: { preValidation: async ({ query }) => void query.tag.push('x,y') },
    }),
  ],
})

async function read(target) {
  const { status, body } = await app.ask(target.startsWith('/') ? target : `/search?${target}`)
  return status === 200 ? body.query : `${status} ${body.detail}`
}

const readsAs = (title, cases) =>
  t.test(title, async (t) => {
    for (const [target, expected] of Object.entries(cases)) {
      t[expected instanceof RegExp ? 'match' : 'strictSame'](
        await read(target),
        expected,
        target.slice(0, 80),
      )
    }
  })

readsAs('a comma separates items, unless it was encoded to be part of one', {
  'tag=Portland%2C%20OR&tag=Oslo': { tag: ['Portland, OR', 'Oslo'] },
  'tag=Portland%2c+OR,Oslo': { tag: ['Portland, OR', 'Oslo'] },
  'tag=a,b&tag=c': { tag: ['a', 'b', 'c'] },
  'tag=a%2Cb': { tag: ['a', 'b'] },
  'tag=a%252Cb&tag=c%2Cd': { tag: ['a%2Cb', 'c,d'] },
  'ids=1,2&ids=3': { ids: [1, 2, 3] },
  'ids=1%2C2&ids=3': { ids: [1, 2, 3] },
  'tag[]=Portland,+OR': { tag: ['Portland, OR'] },
  'city=Portland%2C+OR': { city: ['Portland, OR'] },
  'city=Portland,+OR&city=Oslo': { city: ['Portland, OR', 'Oslo'] },
  'where[colors]=a%2Cb&where[colors]=c,d': { where: { colors: ['a,b', 'c', 'd'] } },
  '/odd?sort=name%2Casc': { sort: ['name,asc'] },
  '/odd?sort=name%2Casc,age%2Casc&sort=name%2Casc': { sort: ['name,asc', 'age,asc', 'name,asc'] },
  'q=a,b': { q: 'a,b' },
  '/either?ids=all': { ids: 'all' },
  '/either?ids=1,2': { ids: [1, 2] },
  '/either?ids=1': { ids: [1] },
  '/hooked?tag=a&tag=b%2Cc': { tag: ['a', 'b', 'c', 'x', 'y'] },
})

readsAs('brackets and JSON are read for declared names', {
  'filter[status]=open&filter%5BminPrice%5D=2.5': { filter: { status: 'open', minPrice: 2.5 } },
  'tag[]=a&tag[]=b': { tag: ['a', 'b'] },
  'tag[1]=b&tag[0]=a&tag[30]=c': { tag: ['a', 'b', 'c'] },
  'sort[0][field]=a&sort[1][field]=b&sort[1][descending]=true': {
    sort: [{ field: 'a' }, { field: 'b', descending: true }],
  },
  'quantity[101]=2&quantity[5]=1': { quantity: { 5: 1, 101: 2 } },
  'where={"price":{"min":3},"colors":["a,b"]}': { where: { price: { min: 3 }, colors: ['a,b'] } },
  'sort=[{"field":"a"}]': { sort: [{ field: 'a' }] },
  'sort={"field":"a"}&sort={"field":"b"}': { sort: [{ field: 'a' }, { field: 'b' }] },
  'tag=["a","b,c"]&ids=[1]&city=["a"]&q={}': { tag: ['a', 'b,c'], ids: [1], city: ['["a"]'], q: '{}' },
  'tag=[1]': { tag: ['[1]'] },
  '/odd?grid=[["a","b"],["c"]]&any[]=a&any[]=b': { grid: [['a', 'b'], ['c']], any: ['a', 'b'] },
  '/odd?gaps[0]=1&gaps[1]=': { gaps: [1, null] },
  'utm[source]=x&filter[other]=1&filter[__proto__][a]=1&__proto__[a]=1': { filter: {} },
  'quantity[__proto__]=1&quantity[constructor]=2': { quantity: { constructor: 2 } },
  '/literal?filter[status]=open&tag[]=a,b': { 'filter[status]': 'open', 'tag[]': ['a', 'b'] },
  '/open?a[b]=1&c=&fields=query': { 'a[b]': '1', c: '' },
  'q=a&fields[]=query&fields[]=other': { q: 'a' },
})

readsAs('an empty value is an empty list, or unset where it cannot be a value', {
  'tag=&ids[]=&city': { tag: [], ids: [], city: [] },
  'page=&open=&from=&order=&filter=': {},
  'q=&filter[status]=&filter[minPrice]=': { q: '', filter: { status: '' } },
  'tag=a&tag=': { tag: ['a', ''] },
  '/defaults?page=&after=': { page: 1, after: null },
  'owner=': /400 .* owner must be an integer or a string of 1 to 128/,
})

readsAs('what cannot be read is refused by name', {
  'filter=[object+Object]': /400 .* filter must be an object, written as filter\[member\]=value/,
  'filter=&filter[status]=b': /400 .* filter\[status\] is a part of filter, which is also given whole/,
  'where[price][min]=1&where[price]=2': /400 .* is a part of where\[price\]/,
  'filter[0][status]=b': /400 .* filter must be an object/,
  'filter.status=open': /400 .* filter.status is unknown; it is spelt filter\[status\]/,
  'Filter[status]=open': /400 .* it is spelt filter\[status\]/,
  'filter[min_price]=1': /400 .* it is spelt filter\[minPrice\]/,
  'filter[status=open': /400 .* brackets that do not pair up/,
  'filter[minPrice]=x': /400 .* filter.minPrice must be number/,
  'page[]=1': /400 .* page must be given once, with no brackets/,
  'page[a]=1': /400 .* page takes no brackets/,
  'tag=a&tag[]=b': /400 .* is a part of tag, which is also given whole/,
  'filter={"min_price":1}': /400 .* it is spelt filter\[minPrice\]/,
  'filter{}={}': /400 .* it is spelt filter\./,
  open: /400 .* open needs a value, such as open=true/,
  'page=1&page=2': /400 .* page must be given once/,
  'page=undefined': /400 .* page must be integer/,
  'tag[a]=1': /400 .* tag must be array/,
  'sort[][field]=a': /400 .* needs the position of each item, as in sort\[0\]\[field\]/,
  'fields[a]=query': /400 .* fields must be paths/,
  'where[a][b][c][d][e]=1': { where: {} },
  'where[a][b][c][d][e][f]=1': /400 .* nests deeper than 5 levels/,
  'where={"a":[[[[[1]]]]]}': /400 .* where nests deeper than 5 levels/,
  ['ids[]=1&'.repeat(1000)]: { ids: Array(1000).fill(1) },
  ['ids[]=1&'.repeat(1001)]: /400 .* limit of 1000 values/,
})

const MEANT = {
  q: '',
  page: 2,
  open: false,
  ids: [1, 2],
  tag: ['Portland, OR', 'Oslo & Å'],
  city: ['Portland, OR'],
  filter: { status: 'a=b', minPrice: 2.5 },
  where: { price: { min: 3 }, colors: ['red', 'blue, dark'] },
  sort: [{ field: 'name' }, { field: 'price', descending: true }],
}

t.test('axios gets what it meant', async (t) => {
  const client = axios.create({ baseURL: app.url, proxy: false })
  for (const paramsSerializer of [undefined, { indexes: true }, (params) => qs.stringify(params)]) {
    const { data } = await client.get('/search', {
      params: { ...MEANT, size: null, fields: ['query'] },
      paramsSerializer,
    })
    t.strictSame(data, { query: MEANT })
  }
})

t.test('so does URLSearchParams, or it is told how to write it', async (t) => {
  const joined = new URLSearchParams({
    ids: [1, 2],
    tag: ['a', 'b'],
    city: ['Portland, OR'],
    page: '',
    q: 'a b',
  })
  t.strictSame(await read(`${joined}`), { ids: [1, 2], tag: ['a', 'b'], city: ['Portland, OR'], q: 'a b' })
  const appended = new URLSearchParams(MEANT.tag.map((tag) => ['tag', tag]))
  t.strictSame(await read(`${appended}`), { tag: MEANT.tag })
  t.strictSame(await read(`${new URLSearchParams({ tag: [], where: JSON.stringify(MEANT.where) })}`), {
    tag: [],
    where: MEANT.where,
  })
  t.match(await read(`${new URLSearchParams({ filter: MEANT.filter })}`), /400 .* filter\[member\]=value/)
  t.match(await read(`${new URLSearchParams({ sort: MEANT.sort })}`), /400 .* sort.0 must be object/)
})

t.test('an app whose own parser nests the query gets the same', async (t) => {
  const host = Fastify({ routerOptions: { querystringParser: (text) => qs.parse(text) } })
  t.teardown(() => host.close())
  await host.register(braid, { routes: [search], upstreams: [], env: {} })
  const url = await host.listen({ host: '127.0.0.1', port: 0 })
  for (const paramsSerializer of [undefined, (params) => qs.stringify(params)]) {
    t.strictSame((await axios.get(`${url}/search`, { params: MEANT, paramsSerializer, proxy: false })).data, {
      query: MEANT,
    })
  }
})

t.test(
  'a hook sees a parameter under its own name, however it was written, and can overrule it',
  async (t) => {
    const guard = async (app) =>
      app.addHook('onRequest', async ({ query }) => {
        if (query.tag?.includes('theirs')) throw { status: 403 }
        query.city = ['Oslo']
        query.filter = { ...query.filter, status: 'open' }
      })
    const guarded = await startApp(t, { routes: [search], plugins: [guard] })
    for (const query of ['tag[]=theirs', 'tag%5B3%5D=theirs']) {
      t.equal((await guarded.ask(`/search?${query}`)).status, 403)
    }
    t.strictSame((await guarded.ask('/search?city[]=Rome&filter[status]=x&filter[minPrice]=1')).body.query, {
      city: ['Oslo'],
      filter: { status: 'open', minPrice: 1 },
    })
  },
)

t.test('a hook may keep ?fields= or take it away', async (t) => {
  const response = Type.Object({ a: Type.Integer(), b: Type.Integer() })
  const route = (path, preHandler) =>
    composite({ path, response, hooks: { preHandler } }, () => ({ a: 1, b: 2 }))
  const routes = [
    route('/kept', async (request) => void (request.query = { ...request.query })),
    route('/taken', async (request) => void delete request.query.fields),
  ]
  const { ask } = await startApp(t, { routes })
  t.strictSame(
    [(await ask('/kept?fields=a')).body, (await ask('/taken?fields=a')).body],
    [{ a: 1 }, { a: 1, b: 2 }],
  )
})

t.test('a style that cannot work is refused at the start', async (t) => {
  const query = Type.Object({ tag: Type.Array(Type.String()) })
  t.throws(
    () => echo('/a', query, { queryStyle: { tags: 'repeat' } }),
    /names tags, which the query does not declare/,
  )
  t.throws(() => echo('/a', query, { queryStyle: { tag: 'pipe' } }), /style of tag can only be "repeat"/)
})
