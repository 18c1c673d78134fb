import { generateKeyPairSync } from 'node:crypto'
import { SignJWT } from 'jose'
import t from 'tap'
import { ROUTE_SETTINGS } from '#dist/src/settings/service.js'
import { envName } from '#dist/src/settings/setting.js'
import { UPSTREAM_SETTINGS } from '#dist/src/settings/upstream.js'
import { newAuthority } from '../helpers/certificates.js'
import { until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { startSquid } from '../helpers/outbound-proxies.js'
import { runCli, scratch, startCli } from '../helpers/processes.js'
import { redisOnLoopback } from '../helpers/redis.js'

// Each secret is a marker. Every peer then fails in every way, and repeats all that it was sent while it does.

const ROUTES = `
import { composite, Id, proxy, stream, Type, upstream } from 'braid-bff'
const Item = Type.Object({ id: Type.Integer() })
const operations = {
  get: { path: '/{how}', response: Item },
  list: { path: '/{how}', response: Type.Array(Item) },
  put: { method: 'PUT', path: '/{how}', response: Item },
  file: { path: '/{how}', raw: true },
} as const
export default ['token', 'keyed'].flatMap((name) => {
  const api = upstream(name, operations)
  const spec = (kind: string) => ({ path: '/' + name + '/' + kind + '/:how', params: Type.Object({ how: Id }), auth: true as const })
  return [
    composite({ ...spec('get'), response: Item }, ({ params }) => api.get(params.how)),
    composite({ ...spec('page'), response: Type.Object({ item: Item, n: Id }) }, ({ params }) => ({ item: api.get(params.how).orElse({ id: 0 }), n: 1 })),
    composite({ ...spec('put'), method: 'PUT', response: Item }, ({ params }) => api.put(params.how)),
    stream({ ...spec('list'), item: Item }, ({ params }) => api.list.all(params.how)),
    proxy(spec('file'), ({ params }) => api.file(params.how)),
  ]
})`

const markers = new Set()
function marker(name) {
  const text = `MARK${name}${'x7Qz9Kw3'.repeat(2)}`
  markers.add(text)
  return text
}

/** All that a peer was sent, with Basic credentials decoded too. */
function echoOf({ url, headers, body }) {
  const { authorization = '', 'x-key': key, cookie } = headers
  return [
    /^Basic/.test(authorization) ? atob(authorization.slice(6)) : '',
    url,
    key,
    body,
    cookie,
    authorization,
  ].join(' ')
}

const FAILURES = {
  ...Object.fromEntries(
    [400, 401, 403, 404, 407, 429, 500].map((status) => [
      status,
      (call, echo) =>
        call.send(status, JSON.stringify({ error: echo, error_description: echo }), {
          'content-type': 'application/json',
          'www-authenticate': `Bearer error_description="${echo.replace(/(Bearer )?eyJ\S+/, '').replace(/\S*MARKcookie\S*/, '')}"`,
        }),
    ]),
  ),
  tail: (call, echo) => call.send(500, echo.split(' ').reverse().join(' ').slice(-150)),
  redirect: (call, echo) => call.send(302, echo, { location: `https://elsewhere.invalid${call.url}` }),
  circle: (call) => call.send(307, '', { location: call.url }),
  link: (call) => call.json([{ id: 1 }], { link: `<${call.url}>; rel=next` }),
  foreign: (call) => call.json([{ id: 1 }], { link: `<https://elsewhere.invalid${call.url}>; rel=next` }),
  misfit: (call, echo) => call.json({ id: echo, [echo]: echo, access_token: `${echo}\n` }),
  text: (call, echo) => call.send(200, echo),
  broken: (call, echo) => call.send(200, `{"id":"${echo}`),
  charset: (call) => call.send(200, 'é', { 'content-type': `text/plain; charset=${call.headers['x-key']}` }),
  encoding: (call) => call.send(200, 'x', { 'content-encoding': String(call.headers['x-key']) }),
  garbage: (call, echo) => call.socket.end(`${echo}\r\n\r\n`),
  reset: (call) => call.socket.destroy(),
  silence() {},
}
const failAs = (how) => (call) => FAILURES[how](call, echoOf(call))

/** The marker, or a good part of it, in text or in Base64. */
function leaksIn(text) {
  const decoded = (text.match(/[\w+/-]{16,}/g) ?? []).flatMap((run) =>
    [0, 1, 2, 3].map((skip) => Buffer.from(run.slice(skip), 'base64').toString('latin1')),
  )
  const all = [text, ...decoded].join('\n')
  return [
    ...(all.match(/.{0,60}(MARK|x7Qz9Kw3).{0,30}/g) ?? []),
    ...[...markers].filter((one) => all.includes(one)),
  ].slice(0, 5)
}

t.test('no secret appears in a log, problem, span, metric, Redis key or document', async (t) => {
  const authority = await newAuthority()
  const [tls, client] = await Promise.all([authority.issue('server'), authority.issue('bff')])
  markers.add(client.key.split('\n')[1])
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const answer = (call) => {
    const how = call.url.split(/[/?]/)[1]
    return FAILURES[how]
      ? failAs(how)(call)
      : call.json({ id: 1 }, { link: `<${call.url}&page=2>; rel=next` })
  }
  const grant = (call) => call.json({ access_token: marker('token'), token_type: 'Bearer', expires_in: 600 })
  const publish = (call) => call.json({ keys: [publicKey.export({ format: 'jwk' })] })
  const [secure, plain, issuer, keys, collector] = await Promise.all([
    mockUpstream(t, answer, { tls }),
    ...[answer, grant, publish, (call) => call.json({})].map((one) => mockUpstream(t, one)),
  ])
  const squid = await startSquid(t, {
    password: marker('proxy'),
    tunnelPorts: [secure.port],
    closedPorts: [1],
  })
  const redis = await redisOnLoopback(t)
  const redisServer = await redis.start('--requirepass', marker('redis'))
  const cwd = scratch(t, { ca: authority.cert, ...client, 'routes/all.ts': ROUTES, secret: marker('secret') })

  const eitherWay = {
    HEADERS: JSON.stringify({ 'x-key': marker('header') }),
    QUERY: JSON.stringify({ key: marker('query') }),
    PROXY_URL: squid.url,
    CACHE_TTL_MS: '60000',
    TIMEOUT_MS: '700',
    BREAKER: 'false',
  }
  const ofToken = {
    ...eitherWay,
    URL: secure.url,
    OAUTH_TOKEN_URL: `${issuer.url}/token?tenant=${marker('tenant')}`,
    OAUTH_CLIENT_ID: marker('id'),
    OAUTH_CLIENT_SECRET_FILE: 'secret',
    ...{ CA_FILE: 'ca', CERT_FILE: 'cert', KEY_FILE: 'key' },
  }
  const prefixed = (name, settings) =>
    Object.fromEntries(Object.entries(settings).map(([key, value]) => [`${name}_SERVICE_${key}`, value]))
  const env = {
    ...prefixed('TOKEN', ofToken),
    ...prefixed('KEYED', { ...eitherWay, URL: plain.url }),
    LOG_LEVEL: 'trace',
    FORWARD_HEADERS: 'authorization,cookie',
    REDIS_URL: redis.url.replace('//', `//:${marker('redis')}@`),
    REDIS_TIMEOUT_MS: '1000',
    AUTH_ISSUER: 'issuer',
    AUTH_AUDIENCE: 'bff',
    AUTH_JWKS_URL: `${keys.url}/keys?key=${marker('jwks')}`,
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_EXPORTER_OTLP_HEADERS: `x-key=${marker('collector')}`,
    OTEL_BSP_SCHEDULE_DELAY: '50',
  }
  const secretsOf = (table, prefix) =>
    Object.entries(table).flatMap(([key, { secret }]) => (secret ? prefix + envName(key) : []))
  const secretNames = [...secretsOf(UPSTREAM_SETTINGS, 'TOKEN_SERVICE_'), ...secretsOf(ROUTE_SETTINGS, '')]
  t.strictSame(
    secretNames.filter((name) => !env[name] && !env[`${name}_FILE`]),
    [],
    'every secret is set',
  )

  async function callerWith(claims) {
    const token = await new SignJWT({
      iss: 'issuer',
      aud: 'bff',
      exp: 2 ** 32,
      note: marker('claim'),
      ...claims,
    })
      .setProtectedHeader({ alg: 'ES256' })
      .sign(privateKey)
    markers.add(token.split('.')[2])
    return { authorization: `Bearer ${token}`, cookie: `session=${marker('cookie')}` }
  }
  const headers = await callerWith({})
  const seen = { logs: '', problems: '', metrics: '', documents: '', keys: '', spans: '' }
  const statuses = new Set()

  /** Serves with these settings while `use` runs, and keeps all that the server showed. */
  async function serving(more, use) {
    const braid = await startCli(t, { ...env, ...more }, { cwd, args: ['--routes', 'routes'] })
    const ask = async (path, options) => {
      const { status, headers: got, text } = await braid.ask(path, { headers, ...options }).catch(() => ({}))
      statuses.add(status)
      // What a proxy passes on under a success is the upstream's data.
      if (!(status === 200 && path.includes('/file/'))) seen.problems += `${JSON.stringify(got)}\n${text}\n`
    }
    const askAll = (how) =>
      Promise.all(
        ['token', 'keyed'].flatMap((name) =>
          ['get', 'page', 'put', 'list', 'file'].map((kind) =>
            ask(`/${name}/${kind}/${how}`, kind === 'put' && { method: 'PUT' }),
          ),
        ),
      )
    await use({ ask, askAll })
    seen.metrics += (await braid.ask('/metrics')).text
    seen.documents += (await braid.ask('/openapi.json')).text
    await braid.stop()
    seen.logs += braid.output
  }

  await serving({}, async ({ ask, askAll }) => {
    await until(async () => (await askAll('ok'), secure.calls.length > 0 && plain.calls.length > 0))
    for (const how of Object.keys(FAILURES)) await askAll(how)
    const bad = [{ exp: 1 }, { aud: marker('aud') }, { iss: marker('iss') }, { exp: marker('exp') }]
    for (const claims of bad) await ask('/token/get/ok', { headers: await callerWith(claims) })
    for (const scheme of ['Bearer', 'Basic', '']) {
      await ask('/token/get/ok', { headers: { authorization: `${scheme} ${marker('junk')}` } })
    }
    await ask(`/token/get/ok?access_token=${marker('url')}`, { headers: {} })
    const cli = (...words) => redis.cli('--no-auth-warning', '-a', marker('redis'), ...words)
    seen.keys = await cli('keys', '*')
    for (const key of seen.keys.split('\n')) seen.keys += `\n${await cli('get', key)}`
  })
  for (const how of [401, 500, 'redirect', 'misfit', 'text', 'garbage', 'reset', 'silence']) {
    issuer.answer = failAs(how)
    await serving({}, ({ askAll }) => askAll('other'))
  }
  for (const how of [403, 'text', 'garbage']) {
    keys.answer = failAs(how)
    await serving({}, ({ ask }) => ask('/token/get/ok'))
  }
  Object.assign(issuer, { answer: grant })
  Object.assign(keys, { answer: publish })
  const wrongProxy = { PROXY_URL: squid.urlWith(marker('wrong')) }
  const wrongRedis = { REDIS_URL: redis.url.replace('//', `//:${marker('wrong')}@`) }
  collector.answer = failAs(401)
  await serving(
    { ...prefixed('TOKEN', wrongProxy), ...prefixed('KEYED', wrongProxy), ...wrongRedis },
    ({ askAll }) => askAll('other'),
  )
  await serving({}, async ({ askAll }) => {
    await askAll('ok')
    await Promise.all([secure.stop(), plain.stop(), redisServer.stop()])
    await askAll('other')
    await squid.stop('SIGINT')
    await askAll('other')
  })

  const names = [...secretNames, 'AUTH_JWKS_URL', 'OTEL_EXPORTER_OTLP_ENDPOINT']
  const garbled = names.map((name) => [name, `${marker('bad')}\n${marker('bad')}`])
  const misplaced = names.map((name) => [`${name}_FILE`, marker('path')])
  for (const settings of [
    [...garbled, ['TOKEN_SERVICE_KEY_FILE', client.key]],
    misplaced,
    [...garbled, ...misplaced],
  ]) {
    const { code, stdout, stderr } = await runCli(
      t,
      ['--routes', 'routes'],
      Object.fromEntries(settings),
      cwd,
    )
    t.equal(code, 1)
    seen.logs += stdout + stderr
  }
  seen.spans = collector.calls.map(({ body }) => body).join('\n')

  const sent = [secure, plain, issuer, keys, collector].flatMap(({ calls }) => calls.map(echoOf)).join()
  for (const name of ['token', 'header', 'query', 'cookie', 'id', 'secret', 'tenant', 'jwks', 'collector']) {
    t.ok(sent.includes(marker(name)), `${name} was in use`)
  }
  t.strictSame(
    [200, 400, 401, 403, 404, 502, 503, 504].filter((status) => !statuses.has(status)),
    [],
  )
  const proofs = {
    logs: /status 500: .*\*{8}/,
    problems: /unavailable/,
    metrics: /braid_upstream_calls_total/,
    documents: /openapi/,
    keys: /braid:v1:token:entry/,
    spans: /GET token\.get/,
  }
  for (const [place, text] of Object.entries(seen)) {
    t.ok(proofs[place].test(text), `${place} were searched`)
    t.strictSame(leaksIn(text), [], place)
  }
})
