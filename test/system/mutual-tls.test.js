import { join } from 'node:path'
import t from 'tap'
import { Type, upstream } from 'braid-bff'
import { failureOf, valueOf } from '../helpers/apis.js'
import { newAuthority } from '../helpers/certificates.js'
import { freePort } from '../helpers/http.js'
import { startNginx } from '../helpers/nginx.js'
import { scratch } from '../helpers/processes.js'

t.test("nginx's refusal of Braid's certificate is an outage, though its status is 400", async (t) => {
  const [authority, stranger] = await Promise.all([newAuthority(), newAuthority('stranger')])
  const folder = scratch(t, { ca: authority.cert, ...(await authority.issue('server')) })
  const [port, securePort] = [await freePort(), await freePort()]
  await startNginx(
    t,
    port,
    `
    server { listen 127.0.0.1:${port}; return 200; }
    server {
      listen 127.0.0.1:${securePort} ssl;
      ssl_certificate ${folder}/cert;
      ssl_certificate_key ${folder}/key;
      ssl_client_certificate ${folder}/ca;
      ssl_verify_client on;
      location /who { return 200 '"$ssl_client_s_dn"'; }
      location /bad { return 400; }
    }`,
  )
  const apiWith = (pems) => {
    const own = scratch(t, pems)
    const files = { caFile: join(folder, 'ca'), certFile: join(own, 'cert'), keyFile: join(own, 'key') }
    return upstream(
      'api',
      { get: { path: '/{id}', response: Type.String() } },
      { url: `https://localhost:${securePort}`, ...files },
    )
  }
  const api = apiWith(await authority.issue('bff'))
  t.equal(await valueOf(api.get('who')), 'CN=bff')
  t.equal((await failureOf(api.get('bad'))).kind, 'rejected')
  const lapsed = { notBeforeDate: new Date(0), notAfterDate: new Date(1000) }
  for (const pems of [await stranger.issue('bff'), await authority.issue('bff', lapsed)]) {
    t.match(await failureOf(apiWith(pems).get('who')), {
      kind: 'unavailable',
      message: /refuses Braid's client certificate/,
    })
  }
})
