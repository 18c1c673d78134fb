import { once } from 'node:events'
import { buffer } from 'node:stream/consumers'
import t from 'tap'
import { startApp } from '../helpers/app.js'
import { ask, open } from '../helpers/http.js'
import { shippedConfig, startNginx } from '../helpers/nginx.js'
import { CHUNK, fileService, lengthOf } from '../helpers/proxies.js'

const service = await fileService(t)
const app = await startApp(t, { routes: service.routes })
const { port, config } = await shippedConfig([app, app])
const gateway = await startNginx(
  t,
  port,
  config.replace('client_max_body_size 1m', 'client_max_body_size 100m'),
)
const url = `${gateway.url}/api/a%2Fb`

t.test('an upload passes the shipped nginx, once its limit is raised', async (t) => {
  const body = Buffer.concat(Array(80).fill(CHUNK))
  const answer = ask(url, { method: 'PUT', body, headers: { 'content-type': 'image/png' } })
  const { request, response } = await service.next()
  t.match(request, { url: '/files/a%2Fb', headers: { 'content-type': 'image/png' } })
  response.writeHead(201).end(String(await lengthOf(request)))
  t.match(await answer, { status: 201, text: String(body.length) })
})

t.test('a range comes through it unbuffered, and either side leaving closes the other', async (t) => {
  for (const leaver of ['caller', 'upstream']) {
    const opening = open(url, { headers: { range: 'bytes=1-8' } })
    const { request, response, closed } = await service.next()
    response.writeHead(206, { 'content-range': `${request.headers.range.replace('=', ' ')}/9` }).write('part')
    const download = await opening
    await once(download, 'readable')
    t.match(download, { statusCode: 206, headers: { 'content-range': 'bytes 1-8/9' } })
    ;(leaver === 'caller' ? download : response).destroy()
    t.equal(await closed, 'cut')
    await t.rejects(buffer(download))
  }
})
