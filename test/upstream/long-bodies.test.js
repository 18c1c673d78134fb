import { gzipSync } from 'node:zlib'
import t from 'tap'
import { composite, Id, Type, upstream } from 'braid-bff'
import { startApp } from '../helpers/app.js'
import { mockUpstream } from '../helpers/mock-upstream.js'

// Most of each body is not declared, and so is cut before it is parsed.
const FILLER = JSON.stringify('x'.repeat(5000))
const Card = Type.Object({ id: Id, name: Type.String() })
const CARD = '{"id":9007199254740993,"name":"Zoë"}'
const bodyWith = (member, filler = FILLER) => `{"filler":${filler},${member},${CARD.slice(1)}`

const shelves = upstream('shelf', {
  byId: { path: '/cards/{id}', response: Card, batch: '/cards?id={id}' },
  search: { method: 'POST', path: '/search', read: true, response: Card },
})
const routes = [
  composite({ path: '/card', response: Card }, () => shelves.byId(9007199254740993n)),
  composite({ path: '/search', response: Card }, () => shelves.search()),
]

async function start(t, env) {
  const mock = await mockUpstream(t)
  const settings = { SHELF_SERVICE_URL: mock.url, SHELF_SERVICE_BREAKER: 'off', ...env }
  const app = await startApp(t, { routes, env: settings })
  const given = (body, headers, path = '/card') => {
    mock.answer = (call) => call.send(200, body, headers)
    return app.ask(path)
  }
  return { mock, app, given }
}

t.test('a long body gives its declared members, in any encoding, and the rest is never parsed', async (t) => {
  const { given } = await start(t)
  const body = bodyWith('"more":[1]')
  const parsed = t.capture(JSON, 'parse', JSON.parse)
  t.equal((await given(body)).text, CARD)
  t.equal((await given(gzipSync(body), { 'content-encoding': 'gzip' })).text, CARD)
  t.equal((await given(bodyWith('"more":[1]', JSON.stringify('é'.repeat(300_000))))).text, CARD)
  t.notOk(parsed().some(({ args: [text] }) => text.includes('filler')))
  t.equal((await given(`\ufeff${body}`)).text, CARD)
  t.equal((await given(Buffer.from(body, 'utf16le'))).text, CARD)
  t.equal(
    (await given(Buffer.from(body, 'latin1'), { 'content-type': 'text/plain; charset=latin1' })).text,
    CARD,
  )
})

t.test('what is wrong in an undeclared member is refused, with its cause', async (t) => {
  const { app, given } = await start(t, { SHELF_SERVICE_MAX_DEPTH: '3' })
  const cases = [
    [bodyWith('"more":[1,]'), 'is not JSON'],
    [bodyWith('"more":"\n"'), 'is not JSON'],
    [`${bodyWith('"more":1')}}`, 'is not JSON'],
    [bodyWith('"more":[[[1]]]'), 'nests deeper than 3 levels'],
    [Buffer.from(bodyWith('"more":"ÿ"').replace('ë', 'e'), 'latin1'), 'is not valid utf-8'],
  ]
  for (const [body, cause] of cases) {
    const answer = await given(body)
    t.equal(answer.status, 502)
    t.match(JSON.stringify(await app.logOf(answer)), cause)
  }
  t.equal((await given(bodyWith('"more":[[1]]'))).text, CARD)
})

t.test('a batch and the errors of a search are read whole', async (t) => {
  const batched = await start(t, { SHELF_SERVICE_BATCH: 'true' })
  t.equal((await batched.given(`{"9007199254740993":${bodyWith('"more":1')}}`)).text, CARD)

  const { mock, given } = await start(t, { SHELF_SERVICE_CACHE_TTL_MS: '60000' })
  for (let time = 0; time < 2; time++) await given(bodyWith('"errors":[{}]'), {}, '/search')
  t.equal(mock.calls.length, 2, 'an answer with errors is not cached')
})
