import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'

function findChromium() {
  const candidates = process.env.PATH.split(delimiter).flatMap((directory) =>
    ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(directory, name)),
  )
  const found = process.env.CHROMIUM ?? candidates.find(existsSync)
  if (!found) throw new Error('Chromium is not on PATH; install it or set CHROMIUM')
  return found
}

/** A page in headless Chromium, with the URLs that it requested and the errors that it reported. */
export async function openPage(t, url, options) {
  const args = [
    '--disable-gpu',
    '--disable-quic',
    '--disable-background-networking',
    '--disable-component-update',
  ]
  const browser = await chromium.launch({ executablePath: findChromium(), args })
  t.teardown(() => browser.close())
  const page = await browser.newPage({ viewport: { width: 1280, height: 760 }, ...options })
  const requested = []
  const errors = []
  page.on('request', (request) => requested.push(request.url()))
  page.on('pageerror', (error) => errors.push(error.message))
  page.on('console', (message) => message.type() === 'error' && errors.push(message.text()))
  await page.goto(url)
  return { page, requested, errors }
}
