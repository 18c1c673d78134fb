import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto'
import { chmodSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { readUpstreamSettings } from '#dist/src/settings/upstream.js'
import { newAuthority } from '../../../helpers/certificates.js'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { runCli, scratch, startCli } from '../../../helpers/processes.js'
import { shopUrls } from '../../../helpers/shop.js'
import { mockTokenEndpoint } from '../../../helpers/token-endpoint.js'

const [authority, stranger] = await Promise.all([newAuthority(), newAuthority('stranger')])
const [server, first, second] = await Promise.all(
  ['server', 'first', 'second'].map((name) => authority.issue(name)),
)

t.test("the process's authorities vouch for the issuer, but not for an upstream with its own", async (t) => {
  const tls = await stranger.issue('public')
  const issuer = await mockTokenEndpoint(t, { tls })
  const [own, foreign] = await Promise.all(
    [server, tls].map((tls) => mockUpstream(t, (call) => call.send(404), { tls })),
  )
  const folder = scratch(t, { ca: authority.cert, extra: stranger.cert })
  const caFile = join(folder, 'ca')
  const app = await startCli(t, {
    ...shopUrls(foreign.url),
    NODE_EXTRA_CA_CERTS: join(folder, 'extra'),
    USER_SERVICE_URL: own.url,
    USER_SERVICE_CA_FILE: caFile,
    USER_SERVICE_TIMEOUT_MS: '4000',
    USER_SERVICE_OAUTH_TOKEN_URL: issuer.credentials.oauthTokenUrl,
    USER_SERVICE_OAUTH_CLIENT_ID: 'bff',
    USER_SERVICE_OAUTH_CLIENT_SECRET: 'hush',
    ORDER_SERVICE_CA_FILE: caFile,
  })
  await app.ask('/combined-data?fields=user,order')
  t.match(own.calls, [{ headers: { authorization: 'Bearer t1' } }])
  t.strictSame(foreign.urls(), [])
})

t.test('a file that cannot be used is refused by name', async (t) => {
  const encrypted = createPrivateKey(first.key).export({
    format: 'pem',
    type: 'pkcs8',
    cipher: 'aes-128-cbc',
    passphrase: 'x',
  })
  const rsa = generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey
  const folder = scratch(t, {
    ...first,
    ca: authority.cert,
    other: second.key,
    rsa: rsa.export({ format: 'pem', type: 'pkcs8' }),
    encrypted,
    der: new X509Certificate(first.cert).raw,
    cut: authority.cert + stranger.cert.slice(0, 300),
    empty: '\n',
    'folder/file': '',
    closed: first.key,
  })
  symlinkSync('loop', join(folder, 'loop'))
  chmodSync(join(folder, 'closed'), 0)
  const complaintsOf = (names) => {
    const paths = Object.entries({ CA: 'ca', CERT: 'cert', KEY: 'key', ...names })
    const env = Object.fromEntries(
      paths.map(([key, name]) => [`A_SERVICE_${key}_FILE`, name && join(folder, name)]),
    )
    const complaints = []
    readUpstreamSettings('a', { url: 'https://localhost' }, env, complaints)
    return complaints.join('\n').replaceAll(`${folder}/`, '')
  }
  const cases = [
    [{}, ''],
    [{ CA: 'gone' }, 'A_SERVICE_CA_FILE names gone, which does not exist'],
    [{ CA: 'folder' }, 'A_SERVICE_CA_FILE names folder, which is a directory'],
    [{ CA: 'loop' }, 'A_SERVICE_CA_FILE names loop, which cannot be read (ELOOP)'],
    [{ CA: 'empty' }, 'A_SERVICE_CA_FILE names empty, which is empty'],
    [{ CA: 'key' }, 'A_SERVICE_CA_FILE names key, which holds no PEM certificate'],
    [{ CA: 'cut' }, 'A_SERVICE_CA_FILE names cut, which holds a certificate that is cut short or damaged'],
    [{ CERT: 'der' }, 'A_SERVICE_CERT_FILE names der, which is not text; convert it to PEM'],
    [{ KEY: 'cert' }, 'A_SERVICE_KEY_FILE names cert, which holds no PEM private key'],
    [
      { KEY: 'other' },
      'A_SERVICE_KEY_FILE names other, which is not the key of the first certificate in cert',
    ],
    [{ KEY: 'rsa' }, 'A_SERVICE_KEY_FILE names rsa, which is not the key of the first certificate in cert'],
    [
      { KEY: 'encrypted' },
      'A_SERVICE_KEY_FILE names encrypted, which holds a key under a passphrase; give it without one',
    ],
    [{ KEY: '' }, 'A_SERVICE_CERT_FILE is set, so A_SERVICE_KEY_FILE must be too; both may name one file'],
    [{ CERT: '' }, 'A_SERVICE_KEY_FILE is set, so A_SERVICE_CERT_FILE must be too; both may name one file'],
  ]
  for (const [names, expected] of cases) t.equal(complaintsOf(names), expected)

  // Root may read anything.
  const isRoot = process.geteuid() === 0
  chmodSync(folder, 0o755)
  if (isRoot) process.seteuid(65534)
  const closed = complaintsOf({ KEY: 'closed' })
  if (isRoot) process.seteuid(0)
  t.equal(closed, 'A_SERVICE_KEY_FILE names closed, which may not be read by this user')

  const { code, stderr } = await runCli(t, [], {
    USER_SERVICE_CA_FILE: 'gone.pem',
    ORDER_SERVICE_KEY_FILE: first.key,
  })
  t.equal(code, 1)
  t.match(stderr, 'USER_SERVICE_CA_FILE names gone.pem, which does not exist')
  t.match(stderr, 'ORDER_SERVICE_KEY_FILE must be the path of a PEM file, not its text')
  t.notMatch(stderr, first.key.split('\n')[1])
})
