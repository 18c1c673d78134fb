// Retakes the README's picture of the playground. Needs Chromium.
import { openPage } from '../test/helpers/browser.js'
import { withCleanup } from '../test/helpers/cleanup.js'
import { startCli } from '../test/helpers/processes.js'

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
