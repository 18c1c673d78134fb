import { mockUpstream } from './mock-upstream.js'

/** A token endpoint that grants `t1`, `t2` and so on. With `answer` unset, the test calls `grant` by hand. */
export async function mockTokenEndpoint(t, options) {
  let granted = 0
  const grant = (call, more) =>
    call.json({ access_token: `t${++granted}`, token_type: 'Bearer', expires_in: 101, ...more })
  const endpoint = await mockUpstream(t, grant, options)
  const credentials = {
    oauthTokenUrl: `${endpoint.url}/token`,
    oauthClientId: 'bff',
    oauthClientSecret: 'hush',
  }
  return Object.assign(endpoint, { grant, credentials })
}

export const formOf = ({ body }) => Object.fromEntries(new URLSearchParams(body))
