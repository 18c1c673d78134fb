import t from 'tap'
import { openPage } from '../helpers/browser.js'
import { startCli } from '../helpers/processes.js'

const braid = await startCli(t, {})
const { page, requested, errors } = await openPage(t, braid.url)

const verdict = (state) => page.locator(`#verdict[data-state=${state}]`).waitFor()
const states = () => page.locator('#waterfall li').evaluateAll((rows) => rows.map((row) => row.dataset.state))
const isOfRoute = (url) => !url.includes('playground')
const chooseMood = (service, mood) => page.locator(`#${service}`).getByText(mood).click()
/** A bad mood sends the request again. A good one need not: an attempt to heal that is in flight may be the last. */
const worsen = (service, mood) =>
  Promise.all([page.waitForRequest((request) => isOfRoute(request.url())), chooseMood(service, mood)])

t.test('it opens on a whole answer, beside its waterfall', async (t) => {
  await verdict('ok')
  t.strictSame(await states(), ['ok', 'ok', 'ok'])
  t.equal(JSON.parse(await page.locator('#json').innerText()).user.name, 'John Doe')
})

t.test('fast fields show while a frozen one is pending, and its default is marked', async (t) => {
  await worsen('user', 'frozen')
  await page.locator('#waterfall li[data-state=pending] + li[data-state=ok] + li[data-state=ok]').waitFor()
  await verdict('degraded')
  t.strictSame(await states(), ['degraded', 'ok', 'ok'])
  t.match(await page.locator('#json [data-state=degraded]').innerText(), /default · timeout.*Timeout User/s)
})

t.test('the field heals when its service is back, and the others are not asked for again', async (t) => {
  await chooseMood('user', 'healthy')
  await verdict('ok')
  t.match(await page.locator('#verdict').innerText(), /^200 healed/)
  t.match(await page.locator('#json mark + span >> ..').innerText(), /healed after.*John Doe/s)
  const sinceFrozen = requested.slice(requested.findLastIndex((url) => url.endsWith('/frozen')))
  const [first, ...attempts] = sinceFrozen.filter(isOfRoute)
  t.equal(first, `${braid.url}/combined-data`)
  t.strictSame(new Set(attempts), new Set([`${braid.url}/combined-data?fields=user`]))
})

t.test('without defaults, a failing service is a problem', async (t) => {
  await worsen('user', 'failing')
  await page.getByLabel('No defaults').check()
  await verdict('failed')
  t.match(await page.locator('#verdict').innerText(), /^502/)
  t.equal((await states())[0], 'failed')
  await page.getByLabel('No defaults').uncheck()
  await chooseMood('user', 'healthy')
  await verdict('ok')
})

t.test('every route can be picked', async (t) => {
  const rows = {
    'Unknown product': 3,
    'Product page': 5,
    'Record a view': 5,
    'Order details': 3,
    Dashboard: 2,
    'Order history': 120,
    Rows: 3,
  }
  for (const [title, count] of Object.entries(rows)) {
    await page.locator('#routes').getByText(title, { exact: true }).click()
    await verdict(/Unknown|Rows/.test(title) ? 'degraded' : 'ok')
    t.equal((await states()).length, count, title)
  }
})

const checkouts = () => requested.filter((url) => url.endsWith('/checkout')).length
const writes = () => page.locator('#writes li').allInnerTexts()
async function buy(title, state) {
  await page.locator('#purchases').getByText(title).click()
  await verdict('unsent')
  await page.getByRole('button', { name: 'Send' }).click()
  await verdict(state)
  return page.locator('#verdict').innerText()
}

t.test('nothing but Send makes a checkout', async (t) => {
  await page.locator('#routes').getByText('Checkout').click()
  await verdict('unsent')
  for (const mood of ['slow', 'healthy']) {
    await Promise.all([page.waitForResponse(/moods/), chooseMood('order', mood)])
  }
  await page.getByLabel('No defaults').check()
  await page.getByLabel('No defaults').uncheck()
  await page.getByLabel('Path').press('Enter')
  await page.locator('#purchases').getByText('Out of stock').click()
  t.match(await buy('Goes through', 'ok'), /^201/)
  t.equal(checkouts(), 1)
  t.equal(JSON.parse(await page.locator('#json').innerText()).order.id, 5001)
})

t.test('a checkout that fails shows what became of each write', async (t) => {
  t.match(await buy('Guard refuses', 'failed'), /^403/)
  t.strictSame(await writes(), ['Nothing was written.'])
  t.match(await buy('Order refused', 'failed'), /^422/)
  t.match(await writes(), [/^product.reserve\sundone/, /^order.create\sfailed/])
  t.match(await buy('Out of stock', 'failed'), /^409/)
  t.match(await writes(), [/^product.reserve\sfailed/])
  await Promise.all([page.waitForResponse(/moods/), chooseMood('order', 'failing')])
  t.match(await buy('Goes through', 'failed'), /^502/)
  t.match(await writes(), [/^product.reserve\smade/, /^order.create\sunknown/])
  await Promise.all([page.waitForResponse(/moods/), chooseMood('order', 'healthy')])
  t.equal(checkouts(), 5)
})

t.test('a checkout that gets no answer does not claim that nothing was written', async (t) => {
  await page.route('**/checkout', (route) => route.fulfill({ status: 502, body: 'Bad Gateway' }), {
    times: 1,
  })
  await buy('Order refused', 'failed')
  t.match(await writes(), [/may have been made/])
})

t.test('text stays text, and nothing comes from outside', async (t) => {
  t.strictSame(
    errors.filter((error) => !/status of (50[23]|403|409|422)/.test(error)),
    [],
  )
  await page.getByLabel('Path').fill('/combined-data?fields=<img src=x>')
  await page.getByRole('button', { name: 'Send' }).click()
  await verdict('failed')
  t.match(await page.locator('#explanation').innerText(), '<img src=x>')
  t.equal(await page.locator('img').count(), 0)
  await page.getByLabel('Path').fill('/users/2/orders/?fields=id')
  await page.getByRole('button', { name: 'Send' }).click()
  await verdict('ok')
  t.strictSame(Object.keys(JSON.parse(await page.locator('#json').innerText()).item[0]), ['id'])
  t.strictSame(
    requested.filter((url) => !url.startsWith(braid.url)),
    [],
  )
})
