import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { startApp } from '../helpers/app.js'
import { openPage } from '../helpers/browser.js'
import { mockUpstream } from '../helpers/mock-upstream.js'
import { ROOT } from '../helpers/processes.js'
import { search } from '../helpers/search-route.js'

const site = await mockUpstream(t, (call) =>
  call.send(200, '<!doctype html>', { 'content-type': 'text/html' }),
)
const app = await startApp(t, { routes: [search], env: { CORS_ORIGINS: site.url } })

const MEANT = {
  page: 2,
  ids: [1, 2],
  tag: ['Portland, OR', 'Oslo & Å'],
  city: ['Portland, OR'],
  filter: { status: 'a, b', minPrice: 2.5 },
  quantity: { 101: 2 },
}
const NESTED = {
  where: { price: { min: 3 }, colors: ['red', 'blue, dark'] },
  sort: [{ field: 'name' }, { field: 'price', descending: true }],
}

t.test('openapi-fetch gets what it meant', async (t) => {
  const module = join(ROOT, 'test/system/tools/node_modules/openapi-fetch/dist/index.mjs')
  const client = (await import(pathToFileURL(module))).default({ baseUrl: app.url })
  const read = async (query, querySerializer) =>
    (await client.GET('/search', { params: { query }, querySerializer })).data.query
  t.strictSame(await read({ ...MEANT, q: '', size: null, open: undefined }), { ...MEANT, q: '' })
  t.strictSame(await read({ ids: [], filter: {} }), {})
  const { ids, tag } = MEANT
  t.strictSame(await read({ ids, tag }, { array: { style: 'form', explode: false } }), { ids, tag })
  // It writes nothing nested itself, so these go as the document says.
  t.strictSame(await read({ where: JSON.stringify(NESTED.where), sort: JSON.stringify(NESTED.sort) }), NESTED)
})

t.test('so does Swagger UI', async (t) => {
  const { page, errors } = await openPage(t, `${app.url}/docs`)
  await page.getByText('Search', { exact: true }).click()
  await page.getByRole('button', { name: 'Try it out' }).click()
  for (const [name, value] of Object.entries({ ...MEANT, ...NESTED })) {
    const row = page.locator(`tr[data-param-name="${name}"]`)
    const inputs = row.locator('input, textarea')
    for (const [index, item] of [value].flat().entries()) {
      if ((await inputs.count()) === index) await row.getByRole('button', { name: /^Add/ }).click()
      await inputs.nth(index).fill(typeof item === 'string' ? item : JSON.stringify(item))
      await inputs.nth(index).blur()
    }
  }
  const answered = page.waitForResponse(/\/search\?/)
  await page.getByRole('button', { name: 'Execute' }).click()
  t.strictSame(await (await answered).json(), { query: { ...MEANT, ...NESTED } })
  t.strictSame(errors, [])
})

t.test("a page on an allowed origin reads Server-Timing through the browser's Performance API", async (t) => {
  const { page } = await openPage(t, site.url)
  const names = await page.evaluate(async (url) => {
    const observed = new Promise((resolve) =>
      new PerformanceObserver((list) => list.getEntriesByName(url).forEach(resolve)).observe({
        type: 'resource',
      }),
    )
    await (await fetch(url)).text()
    return (await observed).serverTiming.map(({ name }) => name)
  }, `${app.url}/search`)
  t.ok(names.includes('query'))
  t.notOk(
    (await app.ask('/search', { headers: { origin: 'https://other.test' } })).headers['timing-allow-origin'],
  )
})
