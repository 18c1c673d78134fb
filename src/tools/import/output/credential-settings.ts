import type { Part } from '../document/part.js'

/** Lines for `.env`, by which Braid meets the document's security schemes. */
export function credentialSettingsOf(
  { securitySchemes }: { securitySchemes: readonly Part[] },
  prefix: string,
): string[] {
  const all = securitySchemes.map((scheme) => linesOf(scheme.resolved(), prefix))
  const ways = new Map(all.map((lines) => [lines.join(), lines]))
  const choice = ways.size > 1 ? ['# Keep those that you need. Several headers go in one object.'] : []
  return [...choice, ...[...ways.values()].flat()]
}

function linesOf(scheme: Part, prefix: string): string[] {
  const [type, name = '', place] = [scheme.text('type'), scheme.text('name'), scheme.text('in')]
  const header = (name: string, value: string) => `${prefix}HEADERS=${JSON.stringify({ [name]: value })}`
  const word =
    type === 'basic' ? type : type === 'http' ? (scheme.text('scheme') ?? 'bearer').toLowerCase() : undefined
  if (word === 'basic') return [header('authorization', 'Basic <user:password in Base64>')]
  if (word) return [header('authorization', word === 'bearer' ? 'Bearer <token>' : `${word} <credentials>`)]
  if (type === 'apiKey' && place === 'header') return [header(name.toLowerCase(), '<key>')]
  if (type === 'apiKey' && place === 'cookie') return [header('cookie', `${name}=<key>`)]
  if (type === 'apiKey') return [`${prefix}QUERY=${JSON.stringify({ [name]: '<key>' })}`]
  if (type === 'mutualTLS') return [`${prefix}CERT_FILE=<certificate.pem>`, `${prefix}KEY_FILE=<key.pem>`]
  const tokenUrl = type === 'openIdConnect' ? '' : clientTokenUrlOf(scheme)
  if (tokenUrl === undefined) {
    return ["# Its OAuth tokens are a user's. Braid passes on the caller's Authorization."]
  }
  return [
    "# For a token of Braid's own, in place of the caller's Authorization:",
    `${prefix}OAUTH_TOKEN_URL=${/^https?:\/\//i.test(tokenUrl) ? tokenUrl : `https://<issuer>${tokenUrl.replace(/^\/?/, '/')}`}`,
    `${prefix}OAUTH_CLIENT_ID=<id>`,
    `${prefix}OAUTH_CLIENT_SECRET=<secret>`,
  ]
}

/** Of the flow for client credentials, which Swagger 2 calls `application`. */
function clientTokenUrlOf(scheme: Part): string | undefined {
  const flow = scheme.text('flow') === 'application' ? scheme : scheme.get('flows').get('clientCredentials')
  return flow.exists ? (flow.text('tokenUrl') ?? '') : undefined
}
