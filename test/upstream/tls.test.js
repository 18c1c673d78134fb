import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { composite, Id, Type, upstream } from 'braid-bff'
import { failureOf, valueOf } from '../helpers/apis.js'
import { startApp } from '../helpers/app.js'
import { newAuthority } from '../helpers/certificates.js'
import { until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { scratch } from '../helpers/processes.js'
import { formOf, mockTokenEndpoint } from '../helpers/token-endpoint.js'

const [authority, stranger] = await Promise.all([newAuthority(), newAuthority('stranger')])
const [server, first, second] = await Promise.all(
  ['server', 'first', 'second'].map((name) => authority.issue(name)),
)
const expired = await authority.issue('old', { notBeforeDate: new Date(0), notAfterDate: new Date(1000) })
const MUTUAL = { tls: { ...server, ca: authority.cert, requestCert: true, rejectUnauthorized: true } }

const nameOf = ({ socket }) => socket.getPeerCertificate().subject?.CN ?? 'nobody'
const greet = (call) => call.json(nameOf(call))
const apiAt = (url, options) =>
  upstream(
    'api',
    { who: { path: '/{id}', response: Type.String() } },
    { url, retries: 0, timeoutMs: 30_000, ...options },
  )

function filesOf(t, texts) {
  const folder = scratch(t, texts)
  return Object.fromEntries(Object.keys(texts).map((name) => [`${name}File`, join(folder, name)]))
}

async function serve(t, url, options) {
  const api = apiAt(url, options)
  const route = composite(
    { path: '/:id', params: Type.Object({ id: Id }), response: Type.String() },
    ({ params }) => api.who(params.id),
  )
  return startApp(t, { routes: [route] })
}

t.test('each upstream has its own authority and certificate', async (t) => {
  const mock = await mockUpstream(t, greet, MUTUAL)
  const call = (texts) => apiAt(mock.url, filesOf(t, texts)).who(1)
  t.equal(await valueOf(call({ ca: authority.cert, ...first })), 'first')
  t.equal(
    await valueOf(
      call({ ca: `# Ours\r\n${stranger.cert}${authority.cert}`.replaceAll('\n', '\r\n'), ...second }),
    ),
    'second',
  )
  const { caFile, bothFile } = filesOf(t, { ca: `\ufeff${authority.cert}`, both: first.key + first.cert })
  t.equal(await valueOf(apiAt(mock.url, { caFile, certFile: bothFile, keyFile: bothFile }).who(1)), 'first')

  for (const texts of [{ ca: authority.cert }, first, { ca: stranger.cert, ...first }]) {
    t.equal((await failureOf(call(texts))).kind, 'unavailable')
  }
  const misnamed = await authority.issue('other', { altNames: [{ type: 2, value: 'other.invalid' }] })
  const impostor = await mockUpstream(t, greet, { tls: misnamed })
  t.match((await failureOf(apiAt(impostor.url, { caFile }).who(1))).message, 'ALTNAME_INVALID')
  t.strictSame([mock.calls.length, impostor.calls.length], [3, 0])
})

t.test('files replaced under load fail no call', async (t) => {
  const mock = await mockUpstream(t, greet, MUTUAL)
  const files = filesOf(t, { ca: authority.cert, ...first })
  const app = await serve(t, mock.url, { ...files, connectionTtlMs: 1 })
  const names = [(await app.ask('/0')).body]
  let isDone = false
  const load = Array.from({ length: 4 }, async (_, id) => {
    while (!isDone) names.push((await app.ask(`/${id}`)).body)
  })
  const connections = async () => {
    const before = mock.connections
    await until(() => mock.connections > before + 8)
  }

  const halfway = [
    () => writeFileSync(files.certFile, second.cert.slice(0, 200)),
    () => writeFileSync(files.certFile, second.cert),
    () => rmSync(files.keyFile),
  ]
  for (const step of halfway) {
    step()
    await connections()
  }
  t.strictSame(new Set(names), new Set(['first']))
  writeFileSync(files.keyFile, second.key)
  await until(() => names.slice(-20).every((name) => name === 'second'))
  isDone = true
  await Promise.all(load)
  t.strictSame(new Set(names), new Set(['first', 'second']))
  t.match(
    app.logs
      .filter(({ upstream }) => upstream)
      .map(({ faults, msg }) => faults?.[0] ?? msg)
      .join('\n'),
    /^API_SERVICE_CERT_FILE .* cut short.*\nAPI_SERVICE_KEY_FILE .* not the key.*\n.* does not exist\nNew connections use the renewed TLS files$/,
  )
})

t.test('a token that is bound to the certificate is replaced with it', async (t) => {
  const issuer = await mockTokenEndpoint(t, MUTUAL)
  issuer.answer = (call) => issuer.grant(call, { access_token: nameOf(call) })
  const isBound = (call) => call.headers.authorization === `Bearer ${nameOf(call)}`
  const answer = (call) => (isBound(call) ? greet(call) : call.send(401))
  const mock = await mockUpstream(t, undefined, MUTUAL)
  const files = filesOf(t, { ca: authority.cert, ...first })
  const app = await serve(t, mock.url, { ...files, ...issuer.credentials, connectionTtlMs: 600_000 })
  /** So many calls at once, each on a connection of its own. */
  const namesOf = async (count) => {
    const answers = Array.from({ length: count }, (_, id) => app.ask(`/${id}`))
    const held = []
    mock.answer = (call) => (isBound(call) ? held.push(call) : answer(call))
    await until(() => held.length === count)
    held.forEach(answer)
    return (await Promise.all(answers)).map(({ body }) => body)
  }
  await namesOf(3)
  writeFileSync(files.certFile, second.cert)
  writeFileSync(files.keyFile, second.key)
  t.ok((await namesOf(4)).includes('second'))
  t.strictSame(await namesOf(6), Array(6).fill('second'))
  t.equal(issuer.calls.length, 2)
})

t.test('an expired certificate does not replace a good one', async (t) => {
  const mock = await mockUpstream(t, (call) => call.json(nameOf(call), { connection: 'close' }), MUTUAL)
  const files = filesOf(t, { ca: authority.cert, ...first })
  const app = await serve(t, mock.url, files)
  await app.ask('/1')
  writeFileSync(files.certFile, expired.cert)
  writeFileSync(files.keyFile, expired.key)
  t.equal((await app.ask('/1')).body, 'first')
  t.match(app.logs.find(({ faults }) => faults).faults, [/has expired/])
})

t.test('a replaced authority is trusted, and the old one no longer', async (t) => {
  const mock = await mockUpstream(t, (call) => call.json('hello', { connection: 'close' }), { tls: server })
  const { caFile } = filesOf(t, { ca: stranger.cert })
  const app = await serve(t, mock.url, { caFile })
  const statuses = []
  for (const next of [authority, stranger, authority]) {
    statuses.push((await app.ask('/1')).status)
    writeFileSync(caFile, next.cert)
  }
  t.strictSame(statuses, [502, 200, 502])
})

t.test('the issuer is reached with the same files, and a certificate may stand for the secret', async (t) => {
  const issuer = await mockTokenEndpoint(t, MUTUAL)
  const mock = await mockUpstream(t, (call) => call.json(call.headers.authorization), MUTUAL)
  issuer.answer = (call) => issuer.grant(call, { access_token: nameOf(call) })
  const options = {
    ...issuer.credentials,
    oauthClientSecret: undefined,
    ...filesOf(t, { ca: authority.cert, ...first }),
  }
  t.equal(await valueOf(apiAt(mock.url, options).who(1)), 'Bearer first')
  t.strictSame(formOf(issuer.calls[0]), { grant_type: 'client_credentials', client_id: 'bff' })
})

t.test('the log tells of files that are not used, and of a certificate that has expired', async (t) => {
  const mock = await mockUpstream(t, (call) => call.json('plain'))
  const app = await serve(t, mock.url, filesOf(t, expired))
  await app.ask('/1')
  t.strictSame(
    app.logs.filter(({ upstream }) => upstream).map(({ msg }) => msg),
    [
      'The TLS files are not used, since API_SERVICE_URL is not https',
      'The certificate in API_SERVICE_CERT_FILE has expired',
    ],
  )
})
