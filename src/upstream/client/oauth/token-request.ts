import type { ClientAuth, CustomFetch } from 'openid-client'
import type { Dispatcher } from 'undici'
import { VERSION } from '../../../package.js'
import { parseRecord } from '../../../schema/json.js'
import { isSendableHeader } from '../../../settings/kinds.js'
import type { UpstreamSettings } from '../../../settings/upstream.js'
import { messageOf } from '../../../util/misuse.js'
import { textUpTo } from '../../../util/text-up-to.js'
import { isProxysOwn } from '../../http/outbound-proxy.js'
import { waitOf } from '../../http/status.js'
import { methodOf } from '../../http/undici.js'

const MAX_ANSWER_BYTES = 256 * 1024
/** The client was recognised, and is refused what it asks for. */
const ABOUT_THE_GRANT = ['invalid_scope', 'invalid_target', 'unsupported_grant_type']
/** Nothing else of a refusal is repeated, since an issuer's own words may quote the secret. */
const ERROR_CODES = [
  ...ABOUT_THE_GRANT,
  ...['invalid_request', 'invalid_client', 'invalid_grant', 'unauthorized_client', 'access_denied'],
  ...['server_error', 'temporarily_unavailable'],
]

/** Where the client's secret goes: in an `Authorization` header, or in the form. */
export type SecretPlace = 'basic' | 'post'

export interface Grant {
  readonly token: string
  /** Unset if the issuer did not say. */
  readonly lifeMs: number | undefined
  readonly place: SecretPlace
}

/** Its message holds nothing secret. */
export class TokenError extends Error {
  status: number | undefined = undefined
  code: string | undefined = undefined
  retryAfterMs: number | undefined = undefined
}

/** Issuers differ in where they take the secret, and do not say. So a refusal of one place is followed by the other. */
export async function requestToken(
  settings: UpstreamSettings,
  place: SecretPlace,
  pool: Dispatcher,
): Promise<Grant> {
  try {
    return await requestWith(settings, place, pool)
  } catch (first) {
    if (!settings.oauthClientSecret || !mayBeAboutPlace(first)) throw first
    return requestWith(settings, place === 'basic' ? 'post' : 'basic', pool).catch((second: unknown) => {
      throw mayBeAboutPlace(second) && (first as TokenError).code ? first : second
    })
  }
}

function mayBeAboutPlace(error: unknown): boolean {
  const { status = 0, code = '' } = error as TokenError
  return [400, 401, 403].includes(status) && !ABOUT_THE_GRANT.includes(code)
}

async function requestWith(settings: UpstreamSettings, place: SecretPlace, pool: Dispatcher): Promise<Grant> {
  const oauth = await import('openid-client')
  const { oauthTokenUrl: url = '', oauthClientId: id = '', oauthClientSecret: secret } = settings
  const places = { basic: oauth.ClientSecretBasic, post: oauth.ClientSecretPost }
  const auth: ClientAuth = secret ? places[place](secret) : oauth.TlsClientAuth()
  const client = new oauth.Configuration({ issuer: new URL(url).origin, token_endpoint: url }, id, {}, auth)
  // Within a cluster, an issuer may speak plain HTTP as an upstream does.
  oauth.allowInsecureRequests(client)
  client.timeout = 0
  client[oauth.customFetch] = fetchThrough(pool, settings)
  const asked = Object.entries({ scope: settings.oauthScope, audience: settings.oauthAudience })
  const parameters = Object.fromEntries(asked.filter(([, value]) => value)) as Record<string, string>
  const granted = await oauth.clientCredentialsGrant(client, parameters).catch((error: Error) => {
    if (error.cause instanceof TokenError) throw error.cause
    throw new TokenError(
      `its answer is no token: ${messageOf(error.cause instanceof Error ? error.cause : error)}`,
    )
  })
  const { access_token: token, token_type: type, expires_in: seconds } = granted
  if (type !== 'bearer' || !isSendableHeader('authorization', token)) {
    throw new TokenError('its token cannot be sent as a bearer token')
  }
  return { token, lifeMs: seconds ? seconds * 1000 : undefined, place }
}

/** Sends the library's request over the upstream's own way out, with its TLS files and its proxy. */
function fetchThrough(pool: Dispatcher, settings: UpstreamSettings): CustomFetch {
  return async (url, { headers, body }) => {
    const { pathname, search } = new URL(url)
    try {
      const answer = await methodOf(
        pool,
        'request',
      )({
        method: 'POST',
        path: pathname + search,
        headers: Object.entries({ ...headers, 'user-agent': `braid-bff/${VERSION}` }).flat(),
        body: (body as URLSearchParams).toString(),
      })
      const text = await textUpTo(MAX_ANSWER_BYTES, answer.body)
      if (text === undefined) throw new TokenError('its answer is larger than 256 KB')
      const members = parseRecord(text)
      if (answer.statusCode !== 200 && answer.statusCode !== 201) throw refusalOf(answer, members, settings)
      if (!members) throw new TokenError('its answer is not a JSON object')
      if (members.error && !members.access_token) throw refusalOf(answer, members, settings)
      return Response.json(essentialsOf(members))
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException
      throw error instanceof TokenError ? error : new TokenError([code, message].filter(Boolean).join(': '))
    }
  }
}

/** The library would refuse a good token for an odd `scope`, a type such as `BearerToken`, or an ID token that nobody needs. */
function essentialsOf({ access_token, token_type, expires_in }: Record<string, unknown>): object {
  const isBearer = typeof token_type !== 'string' || /bearer/i.test(token_type)
  const seconds = Number(expires_in ?? NaN)
  return {
    access_token,
    token_type: isBearer ? 'bearer' : token_type,
    expires_in: Number.isFinite(seconds) && seconds >= 0 ? seconds : undefined,
  }
}

function refusalOf(
  { statusCode: status, headers }: Dispatcher.ResponseData,
  members: Record<string, unknown> | undefined,
  { proxyUrl, oauthTokenUrl }: UpstreamSettings,
): TokenError {
  const get = (name: string) => headers[name]?.toString()
  if (proxyUrl && oauthTokenUrl!.startsWith('http:') && isProxysOwn(status, { get })) {
    return new TokenError(`status ${status} from the proxy at ${new URL(proxyUrl).origin}`)
  }
  const code = ERROR_CODES.find((known) => known === members?.error)
  const error = new TokenError(`status ${status}${code ? `, ${code}` : ''}`)
  return Object.assign(error, { status, code, retryAfterMs: waitOf(get('retry-after')) })
}
