import t from 'tap'
import { composite, each, Id, proxy, run, Type } from 'braid-bff'
import { failureOf, mockApi, valueOf } from '../helpers/apis.js'

const KEY = 'k3y/with+odd&signs=='
const SENT = `key=${encodeURIComponent(KEY)}`
const query = { key: KEY }
const Numbers = Type.Array(Type.Integer())

t.test("it goes with every call, in place of the call's own", async (t) => {
  const { mock, api, serve } = await mockApi(
    t,
    {
      list: { path: '/list?sort=a', query: Type.Object({ q: Type.String(), key: Type.String() }) },
      create: { method: 'POST', path: '/items' },
      file: { path: '/file', raw: true },
    },
    { query, answer: (call) => call.json({}) },
  )
  await valueOf(api.list({ query: { q: 'a&key=b', key: 'theirs' } }))
  await valueOf(api.create())
  await (await serve(proxy({ path: '/file' }, () => api.file()))).ask('/file?key=theirs')
  const API_SERVICE_QUERY = '{"v":2,"on":true,"id":12345678901234567890,"tag":["a","ü"],"a b":""}'
  await run(api.create(), { env: { API_SERVICE_QUERY } })
  t.strictSame(mock.urls(), [
    `/list?sort=a&q=a%26key%3Db&${SENT}`,
    `/items?${SENT}`,
    `/file?${SENT}`,
    '/items?v=2&on=true&id=12345678901234567890&tag=a&tag=%C3%BC&a%20b=',
  ])
})

t.test('a link or a redirect gets it once, whether it repeats it or not', async (t) => {
  const Page = Type.Object({ items: Numbers, next: Type.Optional(Type.String()) })
  const { mock, api } = await mockApi(
    t,
    {
      list: { path: '/a', response: Numbers },
      paged: { path: '/p', response: Page, pages: { items: 'items', next: 'next' } },
    },
    { query },
  )
  mock.answer = (call) =>
    ({
      '/a': () => call.json([1], { link: `</b?${SENT}&page=2>; rel=next` }),
      '/b': () => call.send(302, '', { location: '/c?key=stale' }),
      '/c': () => call.json([2], { link: '</d>; rel=next' }),
      '/d': () => call.json([3]),
      '/p': () => call.json({ items: [1], next: `/p?${SENT}` }),
    })[call.url.split('?')[0]]()
  t.strictSame(await valueOf(api.list.all().toArray({ max: 9 })), [1, 2, 3])
  t.strictSame(mock.urls(), [`/a?${SENT}`, `/b?page=2&${SENT}`, `/c?${SENT}`, `/d?${SENT}`])
  t.match((await failureOf(api.paged.all().toArray({ max: 9 }))).message, 'goes round in a circle')
  t.equal(mock.calls.length, 5)
})

t.test("it counts towards a batch's longest URL", async (t) => {
  const batch = { path: '/items?id={id}', maxUrlLength: 60 }
  const { mock, api } = await mockApi(
    t,
    { get: { path: '/items/{id}', response: Type.Object({ id: Id }), batch } },
    { query, batch: true },
  )
  mock.answer = (call) =>
    call.json(new URL(call.url, mock.url).searchParams.getAll('id').map((id) => ({ id })))
  t.equal((await valueOf(each([1, 2, 3, 4, 5, 6, 7, 8], (id) => api.get(id)))).length, 8)
  t.strictSame(
    mock.urls().map(({ length }) => length),
    [56, 56, 51],
  )
})

t.test('it is masked where the upstream repeats it, however that is escaped', async (t) => {
  const { mock, api, serve } = await mockApi(
    t,
    { get: { path: '/', response: Numbers } },
    { query, retries: 0 },
  )
  const echoes = [
    KEY,
    SENT,
    SENT.toLowerCase(),
    KEY.replace('&', '&amp;'),
    KEY.replace('/', '\\/'),
    `${'.'.repeat(188)}${KEY}`,
  ]
  const texts = echoes.map((echo) => `No such key: ${echo}`)
  for (const body of [...texts, Buffer.from(texts[0], 'utf16le')]) {
    mock.answer = (call) => call.send(500, body)
    const { message } = await failureOf(api.get())
    t.match(message, 'No such key')
    t.notMatch(message, /with|odd/)
  }
  const challengeWith = (text) =>
    `Bearer realm="acme-shop", error="invalid_token", error_description="${text}"`
  mock.answer = (call) => call.send(401, '', { 'www-authenticate': challengeWith(`${KEY} is unknown`) })
  const app = await serve(
    composite({ path: '/', response: Numbers }, () => api.get()),
    { API_SERVICE_HEADERS: '{"x-tenant":"acme-shop"}' },
  )
  t.equal((await app.ask('/')).headers['www-authenticate'], challengeWith(''))
})

t.test('so is a short one, while a text with no secret is quoted as it is', async (t) => {
  const key = 'Q/w+e r=ü'
  const { mock, api } = await mockApi(
    t,
    { get: { path: '/', response: Numbers } },
    { query: { key }, retries: 0 },
  )
  const quoteOf = async (text) => {
    mock.answer = (call) => call.send(500, `(${text})`)
    return /\((.*)\)/.exec((await failureOf(api.get())).message)[1]
  }
  const echoes = [
    String.raw`Q\/w\u002Be r=\u00fc`,
    'Q&#x2F;w&#43;e r&amp;#61;ü',
    encodeURIComponent(encodeURIComponent(key)),
    String(new URLSearchParams({ '': key })).slice(1),
  ]
  for (const echo of echoes) t.equal(await quoteOf(echo), '*********')
  const long = await mockApi(t, { get: { path: '/' } }, { query: { key: 'abcdefghijklmnop' }, retries: 0 })
  for (const lead of ['', '.', '..', '...']) {
    long.mock.answer = (call) => call.send(500, `${lead}cdefghij cdefghi`)
    t.equal(
      (await failureOf(long.api.get())).message.split('500: ')[1],
      `${lead}******** cdefghi`,
      'eight in a row',
    )
  }
  t.equal(await quoteOf('a%20b &amp; \\/'), 'a%20b &amp; \\/')
})
