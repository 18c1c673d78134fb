import { Readable } from 'node:stream'
import t from 'tap'
import { composite, run, Type, upstream, zipAll } from 'braid-bff'
import { nextLinkOf } from '#dist/src/upstream/http/links.js'
import { startApp } from '../helpers/app.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { ROOT, succeed } from '../helpers/processes.js'

// Far from GMT, so that a date read as local time is hours off.
process.env.TZ = 'Asia/Tokyo'

const List = Type.Array(Type.Integer())
const mock = await mockUpstream(t)
const api = (options) =>
  upstream(
    'api',
    {
      list: { path: '/{name}', response: List },
      send: { method: 'POST', path: '/', body: Type.Unknown() },
      find: { path: '/', query: Type.Object({ a: Type.Optional(Type.String()) }) },
    },
    { url: mock.url, retries: 0, breaker: false, ...options },
  )
const pagesOf = (upstream) => Readable.from(run(upstream.list.all('first'))).toArray()

t.test(
  "an upstream's Retry-After is passed on in any of its forms, unless a write may have been made",
  async (t) => {
    const { list, send } = api()
    const response = Type.Object({ value: Type.Unknown() })
    const route = (path, make) => composite({ path, response }, () => ({ value: make() }))
    const routes = [
      route('/read', () => list('a')),
      route('/default', () => list('a').orElse([])),
      route('/write', () => send({ body: 1 })),
      route('/both', () => zipAll([list('a'), list('longer')])),
    ]
    const app = await startApp(t, { routes })
    const waitOf = async (path, status, wait) => {
      mock.answer = (call) =>
        call.send(status, '', wait && { 'retry-after': call.url === '/longer' ? '900' : wait })
      return (await app.ask(path)).headers['retry-after']
    }

    const later = new Date(Date.now() + 600_000)
    const [, day, month, year, time] = later.toUTCString().split(' ')
    const weekday = later.toLocaleDateString('en', { weekday: 'long', timeZone: 'UTC' })
    const dates = [
      later.toUTCString(),
      `${weekday}, ${day}-${month}-${year.slice(2)} ${time} GMT`,
      `${weekday.slice(0, 3)} ${month} ${String(+day).padStart(2)} ${time} ${year}`,
    ]
    for (const date of dates) t.match(await waitOf('/read', 503, date), /^(5\d\d|600)$/, date)
    const forms = {
      86400: '86400',
      0: '1',
      '7, 9': '7',
      'Sun Nov  6 08:49:37 1994': '1',
      soon: undefined,
      '-1': undefined,
      '': undefined,
    }
    for (const [given, passed] of Object.entries(forms)) {
      t.equal(await waitOf('/read', 429, given), passed, given)
    }
    t.equal(await waitOf('/read', 403, '60'), '60')
    t.equal(await waitOf('/default', 503, '60'), '60')
    t.equal(await waitOf('/both', 503, '60'), '900')
    t.equal(await waitOf('/write', 429, '60'), '60')
    t.equal(await waitOf('/write', 503, '60'), undefined)
  },
)

t.test('a Link header is read by RFC 8288', async (t) => {
  const withNext = [
    '<a>; title="x, <y>; rel=next"; rel=prev, </n>; rel="next"',
    '<a>; title="a \\" b"; rel=prev, </n>; rel=next',
    '</n>; title="; rel=prev"; rel="next"',
    '<a>; rel="prev" , </n> ; REL = "last NEXT" ',
    '<a>; rel=preload; crossorigin, </n>; crossorigin ; rel=next;',
    ', <a>;rel=prev,, </n>;rel=next,',
    '<a>; rel=prev; rel=next, </n>; rel=next; rel=prev',
    '</n>; title*=UTF-8\'de\'n%c3%a4; title=""; rel=next',
    "</n>; rel=next; title*=UTF-8''%zz",
    '<a>; rel=next; anchor="/other", </n>; rel=next',
  ]
  for (const header of withNext) t.equal(nextLinkOf(header, 'http://a.test/1'), 'http://a.test/n', header)
  t.equal(nextLinkOf('</n?ids=1,2;x>; rel=next', 'http://a.test'), 'http://a.test/n?ids=1,2;x')
  for (const header of ['</next>; rel=prev', '<a>; title="rel=next"', '<a>; rel=next-archive', 'junk']) {
    t.equal(nextLinkOf(header, 'http://a.test'), undefined, header)
  }

  mock.answer = (call) => call.json([1], { link: '/n; rel=next' })
  t.strictSame(await run(api().list('first')), [1])
  await t.rejects(pagesOf(api()), { kind: 'invalid', message: /Link header that cannot be read/ })
})

t.test(
  'links, redirects and results on an origin that the upstream calls its own are followed on the configured one',
  async (t) => {
    const inner = await mockUpstream(t)
    mock.answer = (call) => {
      if (call.url === '/first') call.json([1], { link: `<${inner.url}/moved?page=2>; rel=next` })
      else if (call.url === '/moved?page=2') call.send(307, '', { location: `${inner.url}/second` })
      else call.json([2])
    }
    await t.rejects(pagesOf(api()), {
      message: `if ${inner.url} is its own, list that in API_SERVICE_LINK_ORIGINS`,
    })
    await t.rejects(pagesOf(api({ linkOrigins: [mock.url.replace('http', 'https')] })), { kind: 'invalid' })
    for (const linkOrigins of [[mock.url, inner.url], ['*']]) {
      t.strictSame(await pagesOf(api({ linkOrigins })), [1, 2])
    }
    t.equal(inner.connections, 0)
  },
)

t.test('large headers pass up to a limit, and interim answers are skipped or named', async (t) => {
  mock.answer = (call) => call.json([1], { 'set-cookie': 'a'.repeat(20_000) })
  t.strictSame(await run(api().list('a')), [1])
  await t.rejects(run(api({ maxHeaderBytes: 16_384 }).list('a')), {
    kind: 'invalid',
    message: /16384 bytes.*API_SERVICE_MAX_HEADER_BYTES/,
  })
  mock.answer = (call) => {
    call.response.writeProcessing()
    call.response.writeEarlyHints({ link: '</a.css>; rel=preload' })
    call.json([1])
  }
  t.strictSame(await run(api().list('a')), [1])
  mock.answer = (call) => (call.response.writeContinue(), call.json([1]))
  await t.rejects(run(api().list('a')), { kind: 'unavailable', message: /100 Continue unasked/ })
})

async function sent(source, options) {
  mock.answer = (call) => call.send(204)
  await run(source, options)
  return mock.calls.at(-1)
}

t.test("a User-Agent that is set takes the place of Braid's", async (t) => {
  const headers = { 'User-Agent': 'own' }
  t.equal((await sent(api({ headers }).find())).headers['user-agent'], 'own')
  t.equal((await sent(api().find({ headers }))).headers['user-agent'], 'own')
  t.equal(
    (await sent(api().find(), { headers, env: { FORWARD_HEADERS: 'user-agent' } })).headers['user-agent'],
    'own',
  )
  t.match((await sent(api().find(), { headers })).headers['user-agent'], /^braid-bff\/\d/)
})

t.test('a nested query goes in brackets', async (t) => {
  const { find } = upstream(
    'api',
    { find: { path: '/', query: Type.Record(Type.String(), Type.Unknown()) } },
    { url: mock.url },
  )
  const { url } = await sent(
    find({ query: { a: [1, 2], f: { s: 'x&y', n: null, l: [3] }, sort: [{ by: 'b' }] } }),
  )
  t.equal(url.replaceAll('%5B', '[').replaceAll('%5D', ']'), '/?a=1&a=2&f[s]=x%26y&f[l]=3&sort[0][by]=b')
})

t.test('a body is sent as it is labelled, or refused by name', async (t) => {
  const labelled = (type, body) => api().send({ body, headers: { 'Content-Type': type } })
  const FORM = 'application/x-www-form-urlencoded'
  const body = { a: 'x y&é', ids: [1, 2n ** 60n], to: { city: 'Oslo' } }
  const form = 'a=x+y%26%C3%A9&ids=1&ids=1152921504606846976&to%5Bcity%5D=Oslo'
  t.match(await sent(labelled(`${FORM}; charset=utf-8`, body)), {
    body: form,
    headers: { 'content-type': FORM },
  })
  t.equal((await sent(api({ headers: { 'content-type': FORM } }).send({ body }))).body, form)
  t.equal((await sent(labelled('text/xml', '<a b="c"/>'))).body, '<a b="c"/>')
  t.equal((await sent(labelled('application/merge-patch+json', 'a'))).body, '"a"')
  t.equal((await sent(labelled('text/plain', { a: 1 }))).body, '{"a":1}')

  const before = mock.calls.length
  for (const [type, body] of [
    ['multipart/form-data', {}],
    ['application/xml', {}],
    [FORM, [1]],
  ]) {
    await t.rejects(run(labelled(type, body)), {
      message: `The body of api.send cannot be written as ${type}`,
    })
  }
  await t.rejects(run(labelled('application/x-ndjson', [1])), /cannot be written as application.x-ndjson/)
  await t.rejects(run(labelled('text/plain; charset=iso-8859-1', 'é')), /cannot be written in iso-8859-1/)
  for (const body of [
    Buffer.from('a'),
    new FormData(),
    new Blob([]),
    new URLSearchParams(),
    Readable.from([]),
    new Map(),
  ]) {
    t.throws(() => api().send({ body }), {
      message: `api.send must be plain data; received an instance of ${body.constructor.name}`,
    })
  }
  t.throws(() => api().send({ body: { files: [new Blob([])] } }), /holds an instance of Blob/)
  t.throws(() => api().find({ query: new URLSearchParams('a=1') }), /query of api.find must be plain data/)
  t.throws(() => api().find({ headers: new Headers({ a: '1' }) }), /headers of a call must be plain data/)
  t.equal(mock.calls.length, before)
})

t.test("importing Braid leaves Node's own fetch alone", async (t) => {
  mock.answer = (call) => call.json(call.body)
  const script = `
    await import('braid-bff')
    const { default: Dispatcher } = await import('undici/lib/dispatcher/dispatcher.js')
    console.log(Object.getOwnPropertySymbols(globalThis).filter((key) => globalThis[key] instanceof Dispatcher).length)
    console.log(await (await fetch('${mock.url}', { method: 'POST', body: 'ab', headers: { 'content-length': '2' } })).json())`
  t.equal(await succeed(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT }), '0\nab\n')
})
