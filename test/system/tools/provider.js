// A real OpenID provider on loopback. It needs Node 22, so it runs apart from the tests. Its settings come as JSON.
import { readFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import Provider from 'oidc-provider'

const { port, tls, keys, clients, scope, lifeSeconds } = JSON.parse(readFileSync(process.argv[2], 'utf8'))
const issuer = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`

const provider = new Provider(issuer, {
  jwks: { keys },
  clients: clients.map((client) => ({
    grant_types: ['client_credentials'],
    response_types: [],
    redirect_uris: [],
    ...client,
  })),
  ttl: { ClientCredentials: lifeSeconds },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      defaultResource: (context) => new URLSearchParams(context.oidc.body).get('audience'),
      getResourceServerInfo: (_, audience) => ({
        scope,
        audience,
        accessTokenFormat: 'jwt',
        jwt: { sign: { alg: keys[0].alg, kid: keys[0].kid } },
      }),
    },
  },
})

const answer = provider.callback()
const listener = (request, response) => (console.log(request.method, request.url), answer(request, response))
const server = tls ? https.createServer(tls, listener) : http.createServer(listener)
server.listen(port, '127.0.0.1', () => console.log('listening'))
