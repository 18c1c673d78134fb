import { parseFetchableUrl } from '../../settings/auth.js'
import { describe } from '../../util/misuse.js'
import { fetchDocument } from './fetch-document.js'

const MAX_QUOTED = 200

/** Where `issuer` publishes its keys, by OpenID Connect Discovery. */
export function discoverKeysUrl(issuer: string, closing: AbortSignal): Promise<string> {
  const url = `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`
  return fetchDocument(url, closing, (document) => keysUrlIn(document, issuer))
}

export function keysUrlIn(
  { issuer: named, jwks_uri: given }: Record<string, unknown>,
  issuer: string,
): string {
  if (named !== issuer) {
    throw new Error(`its issuer is ${describe(named).slice(0, MAX_QUOTED)}, but AUTH_ISSUER is "${issuer}"`)
  }
  const url = typeof given === 'string' ? parseFetchableUrl(given) : undefined
  if (!url) throw new Error('its jwks_uri is no http:// or https:// URL')
  if (url.protocol === 'http:' && new URL(issuer).protocol === 'https:') {
    throw new Error('its jwks_uri is http://, though the issuer is https://')
  }
  return url.href
}
