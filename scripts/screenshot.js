// Retakes the pictures of the shop's playground and of dev's. Needs Chromium.
import { join } from 'node:path'
import { openPage } from '../test/helpers/browser.js'
import { withCleanup } from '../test/helpers/cleanup.js'
import { ROOT, startCli } from '../test/helpers/processes.js'

await withCleanup(async (scope) => {
  const braid = await startCli(scope, { USER_SERVICE_TIMEOUT_MS: '350' })
  const { page } = await openPage(scope, braid.url, { deviceScaleFactor: 1.5 })
  await page.locator('#verdict[data-state=ok]').waitFor()
  await page.locator('#user').getByText('frozen').click()
  await page.locator('#verdict[data-state=degraded]').waitFor()
  // Once more, now that the page has nothing else to draw.
  await page.getByRole('button', { name: 'Send' }).press('Enter')
  await page.locator('#verdict[data-state=pending]').waitFor()
  await page.locator('#verdict[data-state=degraded]').waitFor()
  await page.screenshot({ path: 'docs/playground.png' })
})

await withCleanup(async (scope) => {
  const args = ['dev', '--routes', join(ROOT, 'routes')]
  const dev = await startCli(scope, { DEMO: 'true', USER_SERVICE_TIMEOUT_MS: '350' }, { args })
  const viewport = { width: 1280, height: 880 }
  const { page } = await openPage(scope, dev.url, { viewport, deviceScaleFactor: 1.5 })
  await page.locator('#routes').getByText('/orders/:orderId/details').click()
  // A request that is still in flight would share its calls with the next.
  await page.getByText('Longest chain').waitFor()
  await page.getByRole('group', { name: 'user' }).getByText('frozen').click()
  await page.locator('#verdict[data-state=degraded]').waitFor()
  await page.getByText('Longest chain').waitFor()
  await page.screenshot({ path: 'docs/dev.png' })
})
