import t from 'tap'
import { openPage } from '../helpers/browser.js'
import { answerAsCinema, CINEMA } from '../helpers/dev-project.js'
import { saying, startDev } from '../helpers/dev.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { ROOT } from '../helpers/processes.js'

const upstream = await mockUpstream(t, answerAsCinema)
const env = { REQUEST_TIMEOUT_MS: 60_000 }
for (const name of ['FILM', 'CLUB']) {
  Object.assign(env, { [`${name}_SERVICE_URL`]: upstream.url, [`${name}_SERVICE_TIMEOUT_MS`]: 60_000 })
}
const dev = await startDev(t, CINEMA, { env })
const { page, requested, errors } = await openPage(t, dev.url)
const textOf = (selector) => page.locator(selector).innerText()
const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor()
const verdict = (state) => page.locator(`#verdict[data-state=${state}]`).waitFor()
const pick = (route) => page.locator('#routes b', { hasText: new RegExp(`^${route}$`) }).click()
const input = (name) => page.locator(`#inputs [name=${name}]`)
const send = () => page.getByRole('button', { name: 'Send' }).click()
const setMood = (name, mood) => page.getByRole('group', { name }).getByText(mood).click()
const writes = () => upstream.calls.filter(({ method }) => method !== 'GET')

t.test('a route is answered when picked, beside its calls and what each waited for', async (t) => {
  await pick('GET /films/:id')
  await verdict('ok')
  t.strictSame(JSON.parse(await textOf('#json')), {
    film: { id: 1, title: 'Night Ferry' },
    review: 'Splendid',
  })
  await shows('#explanation', 'Longest chain: film.byId → club.review')
  t.match(await textOf('#waterfall > li:last-child'), /club.review[^]*GET \/reviews\/1[^]*after #1 film.byId/)
})

t.test('a call is shown while it is pending, and a 64-bit id keeps its digits', async (t) => {
  upstream.answer = (call) => call.url.includes('reviews') || answerAsCinema(call)
  await input('id').fill('9007199254740993')
  await input('id').press('Enter')
  const review = await upstream.next('/reviews/9007199254740993')
  await page.locator('#waterfall li[data-state=ok] + li[data-state=pending]').waitFor()
  upstream.answer = answerAsCinema
  review.json('Late')
  await verdict('ok')
  t.match(await textOf('#json'), '"id": 9007199254740993')
})

t.test('a switch gives a marked default, or a problem without defaults', async (t) => {
  await setMood('club', 'failing')
  await verdict('degraded')
  t.match(await textOf('#json [data-state=degraded]'), /default · unavailable.*No review/s)
  await shows('#waterfall li[data-state=failed]', 'unavailable 503 · 2 tries')
  await page.getByLabel('No defaults').check()
  await verdict('failed')
  t.match(await textOf('#verdict'), /^502/)
  await setMood('club', 'healthy')
  await verdict('ok')
  await page.getByLabel('No defaults').uncheck()
})

t.test('each kind of input reaches the route as its schema has it', async (t) => {
  await pick('GET /search')
  t.equal(await input('text').inputValue(), 'night & day')
  await input('sort').selectOption('year')
  await input('subtitled').selectOption('false')
  await page.getByLabel('sat').check()
  await input('years').fill('1999, 2001')
  await input('cities').fill('Portland, OR\nOslo')
  await input('price').fill('{"max":9.5}')
  await page.getByRole('button', { name: 'Headers' }).click()
  await page.getByLabel('Authorization').fill('Bearer ada')
  await page.getByLabel('Other headers').fill('X-Team: blue')
  await send()
  await shows('#json', 'Bearer ada blue')
  t.strictSame(JSON.parse(await textOf('#json')).query, {
    text: 'night & day',
    sort: 'year',
    subtitled: false,
    page: 1,
    days: ['sat'],
    years: [1999, 2001],
    cities: ['Portland, OR', 'Oslo'],
    price: { max: 9.5 },
  })

  await input('fields').fill('query.sort, who')
  await page.reload()
  await verdict('ok')
  t.strictSame(
    JSON.parse(await textOf('#json')),
    { query: { sort: 'year' }, who: 'Bearer ada blue' },
    'and is kept',
  )
  await page.getByRole('button', { name: 'Reset' }).click()
  t.equal(await input('sort').inputValue(), '')
})

t.test('hundreds of calls fold into a row for each operation', async (t) => {
  await pick('GET /programme')
  await shows('#explanation', 'Failed: club.rating')
  await verdict('degraded')
  t.match(await textOf('#json mark'), 'holds a default · unavailable', 'one source is marked as a whole')
  t.strictSame(await page.locator('#waterfall b').allInnerTexts(), [
    'film.all',
    'film.byId × 200',
    'club.rating × 200',
  ])
  await send()
  await shows('#waterfall summary', '199 × cached or shared')
  await shows('#explanation', 'Failed')
  await page.locator('#waterfall summary').last().press('Enter')
  await shows('#waterfall details li[data-state=failed]', 'GET /ratings/7')
  t.equal(await page.locator('#waterfall details li').count(), 200)
})

t.test('a write is sent only when asked for', async (t) => {
  await pick('POST /films/:id/bookings')
  t.strictSame(JSON.parse(await page.locator('#body').inputValue()), { seats: 2 })
  await input('id').press('Enter')
  await setMood('film', 'slow')
  await setMood('film', 'healthy')
  dev.save('routes/hello.ts', saying("'one'"))
  await shows('#routes', '/hello')
  t.notOk(requested.some((url) => url.endsWith('/bookings')))
  await send()
  await shows('#verdict', '204')
  t.match(await textOf('#json'), 'No body')
  t.strictSame(
    writes().map(({ body }) => body),
    ['{"seats":2}'],
  )
})

t.test('nor does a GET write by itself', async (t) => {
  const before = writes().length
  await pick('GET /quick-booking')
  await shows('#json', 'Press Send')
  t.equal(writes().length, before)
  await send()
  await shows('#verdict', '204')
  t.equal(writes().length, before + 1)
})

t.test('a proxy takes and gives a file', async (t) => {
  await pick('PUT /films/:id/poster')
  await page
    .locator('#upload')
    .setInputFiles({ name: 'a.txt', mimeType: 'text/plain', buffer: Buffer.from('a poster') })
  await send()
  await verdict('ok')
  t.equal(writes().at(-1).body, 'a poster')
  await pick('GET /films/:id/poster')
  await verdict('ok')
  t.match(await textOf('#json'), 'application/pdf, 300 bytes')
})

t.test('a stream shows its lines as text while it runs, and can be stopped', async (t) => {
  await pick('GET /ticker')
  await shows('#json', '<img src=x>')
  t.equal(await page.locator('img').count(), 0)
  await page.getByRole('button', { name: 'Stop' }).click()
  await verdict('cancelled')
  t.ok(await dev.says(/"path":"\/ticker".*"status":499/))
})

t.test("a 500 shows its cause and the route's line", async (t) => {
  await pick('GET /bug')
  await shows('#bug', 'Cannot read properties of undefined')
  t.match(await textOf('#bug .culprit'), 'query.film.title')
})

t.test('a save refreshes the answer, and a syntax error is shown until it is mended', async (t) => {
  await page.getByLabel('Filter routes').fill('hel')
  t.equal(await page.locator('#routes label:visible').count(), 1)
  await pick('GET /hello')
  await shows('#json', '"one"')
  dev.save('routes/hello.ts', saying("'two' 'three'"))
  await shows('#fault', 'routes/hello.ts:5')
  t.match(await textOf('#fault .culprit'), "'two' 'three'")
  t.match(await textOf('#json'), '"one"')
  dev.save('routes/hello.ts', saying("'two'"))
  await shows('#json', '"two"')
  t.notOk(await page.locator('#fault').isVisible())
})

t.test('it fits a phone, takes nothing from outside, and says when dev has gone', async (t) => {
  await page.getByLabel('Filter routes').fill('')
  await pick('GET /search')
  await page.setViewportSize({ width: 360, height: 700 })
  t.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360)
  t.strictSame(
    errors.filter((error) => !/status of 50[02]/.test(error)),
    [],
  )
  t.strictSame(
    requested.filter((url) => !url.startsWith(dev.url)),
    [],
  )
  await dev.stop()
  await shows('#status', 'not running')
})

t.test("the shop's routes answer their examples on mocks, and run on the demo services", async (t) => {
  const args = ['--routes', `${ROOT}/routes`]
  await page.setViewportSize({ width: 1280, height: 760 })
  await page.goto((await startDev(t, {}, { args: [...args, '--mock'] })).url)
  await shows('#status', 'on mock upstreams')
  for (const route of await page.locator('#routes b').all()) {
    await route.click()
    await send()
    await page.locator('#verdict:not([data-state=pending])').waitFor()
    const name = await route.textContent()
    t.match(await textOf('#verdict'), name === 'POST /checkout' ? /^201 Created/ : /^200 OK/, name)
  }
  const demo = await startDev(t, {}, { args, env: { DEMO: 'true' } })
  t.equal((await demo.ask('/combined-data')).body.user.name, 'John Doe')
})

t.test('under --mock, the Claims field says who calls', async (t) => {
  await page.goto((await startDev(t, { 'routes/hello.ts': saying("'hi'") })).url)
  await page.locator('#routes b').first().waitFor()
  t.ok(await page.locator('#claims-field').evaluate(({ hidden }) => hidden), 'it is absent otherwise')
  const route = `
    import { composite, Type, zip } from 'braid-bff'
    export default composite({ path: '/me', auth: true, response: Type.String() }, ({ claims }) => zip([]).map(() => claims.sub))`
  const mocked = await startDev(t, { 'routes/me.ts': route }, { args: ['--mock'] })
  const { page: other } = await openPage(t, mocked.url)
  await other.locator('#routes b').click()
  await other.locator('#json', { hasText: '"1"' }).waitFor()
  await other.locator('[aria-controls=headers]').click()
  for (const [claims, shown] of [
    ['{"sub":"Zoë"}', '"Zoë"'],
    ['none', 'needs a bearer token'],
  ]) {
    await other.locator('#claims').fill(claims)
    await other.getByRole('button', { name: 'Send' }).click()
    await other.locator('#json', { hasText: shown }).waitFor()
    t.match(await other.locator('#json').innerText(), shown)
  }
})
