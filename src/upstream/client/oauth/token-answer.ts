import type { Dispatcher } from 'undici'
import { parseRecord, UnreadableError } from '../../../schema/json.js'
import { decodeText } from '../../../schema/text.js'
import type { UpstreamSettings } from '../../../settings/upstream.js'
import { bytesUpTo } from '../../../util/bytes-up-to.js'
import { decompress } from '../../http/decompress.js'
import { proxysRefusalOf } from '../../http/outbound-proxy.js'
import { isRefusal, waitOf } from '../../http/status.js'

const MAX_BYTES = 256 * 1024
/** The client was recognised, and is refused what it asks for. */
const ABOUT_THE_GRANT = ['invalid_scope', 'invalid_target', 'unsupported_grant_type']
/** Nothing else of a refusal is repeated, since an issuer's own words may quote the secret. */
const ERROR_CODES = [
  ...ABOUT_THE_GRANT,
  ...['invalid_request', 'invalid_client', 'invalid_grant', 'unauthorized_client', 'access_denied'],
  ...['server_error', 'temporarily_unavailable'],
]

/** Its message holds nothing secret. */
export class TokenError extends Error {
  /** Another try might do better. */
  isTransient = true
  /** The issuer may not have found the secret where it was put. */
  mayBeAboutLogin = false
  hasCode = false
  retryAfterMs: number | undefined = undefined
}

/**
 * The members of an issuer's answer that make a token. The library would refuse a good token for an odd `scope`, a type
 * such as `BearerToken`, or an ID token that nobody needs.
 */
export async function grantIn(answer: Dispatcher.ResponseData, settings: UpstreamSettings): Promise<object> {
  const members = await membersOf(answer)
  const isSuccess = answer.statusCode === 200 || answer.statusCode === 201
  if (!isSuccess || (members?.error && !members.access_token)) {
    throw refusalOf(answer, members?.error, settings)
  }
  if (!members) throw new TokenError('its answer is not a JSON object')
  const { access_token, token_type, expires_in } = members
  if (/^(dpop|mac|pop|n_a)$/i.test(token_type as string)) throw new TokenError('its token is no bearer token')
  const seconds = Number(expires_in ?? NaN)
  return {
    access_token,
    token_type: 'bearer',
    expires_in: Number.isFinite(seconds) && seconds >= 0 ? seconds : undefined,
  }
}

async function membersOf({ headers, body }: Dispatcher.ResponseData) {
  const bytes = await bytesUpTo(MAX_BYTES, body)
  if (!bytes) throw new TokenError('its answer is larger than 256 KB')
  try {
    const plain = await decompress(bytes, String(headers['content-encoding'] ?? ''), MAX_BYTES)
    return parseRecord(decodeText(plain, headers['content-type']))
  } catch (error) {
    if (!(error instanceof UnreadableError)) throw error
    return undefined
  }
}

function refusalOf(
  { statusCode: status, headers }: Dispatcher.ResponseData,
  error: unknown,
  { proxyUrl, oauthTokenUrl }: UpstreamSettings,
): TokenError {
  const get = (name: string) => headers[name]?.toString()
  const isTransient = status >= 500 || status === 429
  const byProxy = proxysRefusalOf({ url: oauthTokenUrl!, proxyUrl }, status, { get })
  if (byProxy) return Object.assign(new TokenError(`status ${status}${byProxy}`), { isTransient })
  const code = ERROR_CODES.find((known) => known === error)
  const note = code ?? (status >= 300 && status < 400 ? 'a redirect that is not followed' : undefined)
  const isAnswered = status < 300 || (isRefusal(status) && ![404, 405, 429].includes(status))
  return Object.assign(new TokenError(`status ${status}${note ? `, ${note}` : ''}`), {
    isTransient,
    mayBeAboutLogin: isAnswered && !ABOUT_THE_GRANT.includes(code!),
    hasCode: code !== undefined,
    retryAfterMs: waitOf(get('retry-after')),
  })
}
