import http from 'node:http'
import t from 'tap'
import { openPage } from '../helpers/browser.js'
import { ask, lineReader, open, PROGRESSIVE, until } from '../helpers/http.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { shippedConfig, startNginx } from '../helpers/nginx.js'
import { startCli } from '../helpers/processes.js'
import { answerShop, order, shopUrls } from '../helpers/shop.js'

const upstream = await mockUpstream(t, answerShop)
const env = { ...shopUrls(upstream.url), SHUTDOWN_DELAY_MS: '1000', LOG_LEVEL: 'info', TRUST_PROXY: 'true' }
const replicas = [await startCli(t, env), await startCli(t, env)]
const { port, config } = await shippedConfig(replicas)
const nginx = await startNginx(t, port, config)
const gateway = nginx.url
const api = `${gateway}/api`

t.afterEach(() => (upstream.answer = answerShop))

t.test('the API works under its prefix, with ids as they were written', async (t) => {
  t.match(await ask(`${api}/combined-data?userId=5`), { status: 200, body: { user: { id: 5 } } })
  await ask(`${api}/products/a%2Fb%20%C3%A9?fields=name`)
  t.equal(upstream.urls().at(-1), '/products/a%2Fb%20%C3%A9')
  const { body } = await ask(`${api}/openapi.json`)
  t.equal(new URL(body.servers[0].url, `${api}/openapi.json`).href, `${api}/`)
})

t.test('/metrics is not exposed, however it is spelt', async (t) => {
  t.match((await replicas[0].ask('/metrics')).text, /braid_requests_total/)
  const paths = [
    '/metrics',
    '/api/metrics',
    '/api/metrics?a',
    '/api/%6detrics',
    '/api//metrics',
    '/api/a/../metrics',
    '/api/metrics/',
    '/api/metrics;a',
    '/api/metrics#a',
  ]
  for (const path of paths) t.equal((await ask(gateway + path)).status, 404, path)
})

t.test('streams are not buffered', async (t) => {
  upstream.answer = (call) => {
    if (call.url.includes('_page=1')) call.json([order(1)], { link: '</orders?_page=2>; rel="next"' })
    else if (!/users|_page/.test(call.url)) answerShop(call)
  }
  const nextField = lineReader(await open(`${api}/combined-data?fields=user,order`, PROGRESSIVE))
  t.match(await nextField(), { field: 'order' })
  answerShop(await upstream.next('/users'))
  t.match(await nextField(), { field: 'user', degraded: undefined })

  const nextOrder = lineReader(await open(`${api}/users/1/order-history`))
  t.strictSame(await nextOrder(), order(1))
  ;(await upstream.next('_page=2')).json([order(2)])
  t.strictSame(await nextOrder(), order(2))
})

t.test('an oversized body is cut off at the gateway', async (t) => {
  t.equal(
    (await ask(`${api}/products/1/views`, { body: '', headers: { 'content-length': 2 ** 21 } })).status,
    413,
  )
})

t.test('/docs loads under the prefix, and its "Try it out" goes through it', async (t) => {
  for (const path of ['/docs', '/docs/']) {
    const { page, requested, errors } = await openPage(t, api + path)
    await page.getByText('A user, an order and a product').click()
    await page.getByRole('button', { name: 'Try it out' }).click()
    await page.getByRole('button', { name: 'Execute' }).click()
    t.match(await page.locator('.live-responses-table').innerText(), /200.*"User 1"/s)
    t.strictSame([requested.filter((url) => !url.startsWith(`${api}/`)), errors], [[], []])
  }
})

/** Restarts each replica in turn, through `around`, while 16 clients ask. Gives the answers that were not right. */
async function rollUnderLoad(optionsFor, around) {
  upstream.calls.length = 0
  upstream.answer = (call) => setTimeout(answerShop, 20, call)
  const lost = []
  let sent = 0
  let writes = 0
  let isRolling = true
  const load = Array.from({ length: 16 }, async () => {
    while (isRolling && sent < 100_000) {
      const id = ++sent
      const options = optionsFor(id)
      if (options.json) writes++
      const answer = await ask(`${api}/products/${id}${options.json ? '/views' : ''}`, options).catch(
        (error) => error,
      )
      if (answer.status !== 200 || answer.degraded || answer.body.id !== id) {
        lost.push(answer.text ?? answer.message)
      }
    }
  })
  async function bothServe() {
    for (const replica of replicas) replica.output = ''
    await until(() => replicas.every(({ output }) => output.split('\n').length > 100))
  }

  const exitCodes = []
  for (const [index, old] of replicas.entries()) {
    await bothServe()
    const { host, port } = new URL(old.url)
    await around(host, async () => {
      exitCodes.push(await old.stop())
      replicas[index] = await startCli(t, { ...env, PORT: port })
    })
  }
  await bothServe()
  isRolling = false
  await Promise.all(load)
  return {
    lost,
    exitCodes,
    extraWrites: upstream.calls.filter(({ method }) => method === 'POST').length - writes,
  }
}

const NOTHING_LOST = { lost: [], exitCodes: [0, 0], extraWrites: 0 }

t.test('a rolling restart that nginx is not told of loses no read', async (t) => {
  const agent = new http.Agent({ keepAlive: true })
  t.teardown(() => agent.destroy())
  t.strictSame(
    await rollUnderLoad(
      () => ({ agent }),
      (_, restart) => restart(),
    ),
    NOTHING_LOST,
  )
})

t.test('one that takes each replica out first loses no request, and repeats no write', async (t) => {
  async function takenOut(host, restart) {
    await nginx.reload(config.replace(`server ${host} `, `server ${host} down `))
    await restart()
    await nginx.reload(config)
  }
  t.strictSame(
    await rollUnderLoad((id) => (id % 4 === 0 ? { json: { userId: id } } : {}), takenOut),
    NOTHING_LOST,
  )
})
