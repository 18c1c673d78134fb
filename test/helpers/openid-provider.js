import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { ask, freePort } from './http.js'
import { findNode24, launch, ROOT, scratch } from './processes.js'

const TOOLS = join(ROOT, 'test/system/tools')
export const SECRET = 'a secret: with+odd/signs_-.~%'

export function newSigningKey(alg = 'RS256') {
  const kind = alg === 'ES256' ? ['ec', { namedCurve: 'P-256' }] : ['rsa', { modulusLength: 2048 }]
  return { ...generateKeyPairSync(...kind).privateKey.export({ format: 'jwk' }), alg, kid: randomUUID() }
}

/** `oidc-provider`, which signs with the first of `keys`. `restart` takes other keys. */
export async function startProvider(t, { keys = [newSigningKey()], tls, lifeSeconds = 600 } = {}) {
  const { node } = await findNode24()
  const port = await freePort()
  const url = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`
  const clients = ['bff', 'web'].map((id) => ({ client_id: id, client_secret: SECRET }))
  const scope = 'ledger:read ledger:write'
  let running
  const provider = {
    url,
    port,
    stop: () => running?.stop(),
    count: (request) => running.output.split('\n').filter((line) => line === request).length,
    async restart(keys) {
      await provider.stop()
      const cwd = scratch(t, { settings: JSON.stringify({ port, tls, keys, clients, scope, lifeSeconds }) })
      running = launch(t, node, [join(TOOLS, 'provider.js'), 'settings'], { cwd })
      await running.says(/listening/)
    },
    /** The headers of a caller that has signed in. */
    async signIn(asked) {
      const { body } = await ask(`${url}/token`, {
        headers: {
          authorization: `Basic ${btoa(`web:${encodeURIComponent(SECRET)}`)}`,
          'content-type': 'application/x-www-form-urlencoded',
        },
        body: String(new URLSearchParams({ grant_type: 'client_credentials', ...asked })),
      })
      return { headers: { authorization: `Bearer ${body.access_token}` } }
    },
  }
  await provider.restart(keys)
  return provider
}
