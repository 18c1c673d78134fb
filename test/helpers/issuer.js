import { exportJWK, generateKeyPair, SignJWT } from 'jose'
import { mockUpstream } from './mock-upstream.js'

export const AUDIENCE = 'shop'
export const DISCOVERY = '/.well-known/openid-configuration'

export async function signingKey(kid, alg = 'ES256') {
  const { privateKey, publicKey } = await generateKeyPair(alg)
  return { kid, alg, privateKey, jwk: { ...(await exportJWK(publicKey)), kid } }
}

export const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } })

/**
 * An issuer on loopback that publishes `keys`, which a test may change. It is a `mockUpstream`, so setting `answer` makes
 * it misbehave or wait, and `serve` is how it answers when healthy.
 */
export async function mockIssuer(t, { path = '', alg } = {}) {
  const issuer = await mockUpstream(t)
  const name = issuer.url + path
  const serve = (call) => {
    if (call.url === path.replace(/\/$/, '') + DISCOVERY) {
      call.json({ issuer: name, jwks_uri: `${issuer.url}/keys` })
    } else if (call.url.startsWith('/keys')) call.json({ keys: issuer.keys.map(({ jwk }) => jwk) })
    else call.send(404)
  }
  return Object.assign(issuer, {
    name,
    serve,
    answer: serve,
    keys: [await signingKey('first', alg)],
    env: { AUTH_ISSUER: name, AUTH_AUDIENCE: AUDIENCE },
    keyFetches: () => issuer.urls().filter((url) => url.startsWith('/keys')).length,
    /** A token that is good for an hour, but for what `claims` and `header` change. */
    sign: (claims, key = issuer.keys[0], header = {}) =>
      new SignJWT({
        iss: name,
        aud: AUDIENCE,
        sub: 'ada',
        exp: Math.floor(Date.now() / 1000) + 3600,
        ...claims,
      })
        .setProtectedHeader({ alg: key.alg, kid: key.kid, ...header })
        .sign(key.privateKey),
  })
}
