import { gunzipSync } from 'node:zlib'
import t from 'tap'
import { lineReader } from '../helpers/http.js'
import { answerShop, order, startShop } from '../helpers/shop.js'

t.test('a whole answer is private, varies by caller, and can be confirmed by its ETag', async (t) => {
  const shop = await startShop(t)
  const { headers } = await shop.ask('/combined-data')
  t.match(headers, {
    'cache-control': 'private, no-cache',
    vary: 'Accept, Prefer, Authorization, Accept-Language',
  })
  const askIf = (tags, path = '/combined-data') => shop.ask(path, { headers: { 'if-none-match': tags } })
  for (const tags of [headers.etag, `"other", ${headers.etag.slice(2)}`, '*']) {
    t.match(await askIf(tags), {
      status: 304,
      text: /^$/,
      headers: { etag: headers.etag, vary: headers.vary },
    })
  }
  t.equal((await askIf(headers.etag, '/combined-data?userId=2')).status, 200)
  t.match(await shop.ask('/combined-data', { method: 'HEAD' }), {
    status: 200,
    text: /^$/,
    headers: { etag: headers.etag },
  })
  shop.products.answer = (call) => call.send(404)
  t.equal((await askIf('*')).status, 200, 'a default is never confirmed')
})

t.test('CORS is off until origins are listed, and then exposes our headers', async (t) => {
  const from = (origin, more) => ({ headers: { origin, ...more } })
  const allowed = ({ headers }) => headers['access-control-allow-origin']
  t.equal(allowed(await (await startShop(t)).ask('/combined-data', from('https://a.example'))), undefined)

  const shop = await startShop(t, { env: { CORS_ORIGINS: 'https://a.example/, http://localhost:5173' } })
  const { headers } = await shop.ask('/combined-data', from('https://a.example'))
  t.match(headers, {
    vary: /^Origin, Accept,/,
    'access-control-expose-headers': /X-Degraded-Sources, X-Request-Id, Server-Timing, ETag/,
  })
  for (const path of ['/combined-data?userId=', '/users/1/order-history', '/nowhere']) {
    t.equal(allowed(await shop.ask(path, from('https://a.example'))), 'https://a.example', path)
  }
  t.equal(allowed(await shop.ask('/combined-data', from('https://b.example'))), undefined)
  const asks = {
    'access-control-request-method': 'POST',
    'access-control-request-headers': 'prefer,idempotency-key',
  }
  t.match(await shop.ask('/products/1/views', { method: 'OPTIONS', ...from('https://a.example', asks) }), {
    status: 204,
    headers: { 'access-control-allow-headers': 'prefer,idempotency-key' },
  })
})

t.test('compression is optional, and never holds a line back', async (t) => {
  const gzip = { 'accept-encoding': 'gzip' }
  const start = async (env) => {
    const shop = await startShop(t, { env })
    shop.orders.answer = (call) =>
      call.url.includes('_page') ? call.json(Array(50).fill(order(1))) : answerShop(call)
    return shop
  }
  const plain = await (await start()).ask('/users/1/dashboard', { headers: gzip })
  t.equal(plain.headers['content-encoding'], undefined)

  const shop = await start({ COMPRESSION: 'true' })
  const packed = await shop.ask('/users/1/dashboard', { headers: gzip })
  t.match(packed.headers, {
    'content-encoding': 'gzip',
    vary: /Prefer.*accept-encoding/i,
    etag: plain.headers.etag,
  })
  t.equal(gunzipSync(packed.bytes).toString(), plain.text)

  shop.users.answer = undefined
  const response = await shop.open('/combined-data?fields=user,order', {
    headers: { ...gzip, accept: 'application/x-ndjson' },
  })
  t.match(await lineReader(response)(), { field: 'order' })
})
