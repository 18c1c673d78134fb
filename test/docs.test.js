import { existsSync, readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { AUTH_SETTINGS } from '#dist/src/settings/auth.js'
import { ROUTE_SETTINGS, SERVER_SETTINGS } from '#dist/src/settings/service.js'
import { envName } from '#dist/src/settings/setting.js'
import { UPSTREAM_SETTINGS } from '#dist/src/settings/upstream.js'
import { blocksOf, followGuide, projectOf, readDoc, runRequests } from './helpers/guide.js'
import { CLI, ROOT, startCli } from './helpers/processes.js'

const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
]

t.test('the requests of the README and the API page give what they show', async (t) => {
  const { url, ask } = await startCli(t, {})
  await runRequests(t, 'README.md', url)
  await runRequests(t, 'docs/api.md', url)
  t.ok(
    readDoc('routes/order-details.ts').endsWith(blocksOf('README.md', 'ts')[0]),
    "the README's route is the shipped one",
  )
  const served = [...(await ask('/metrics')).text.matchAll(/^# TYPE (braid_\w+)/gm)].map(([, name]) => name)
  t.strictSame(new Set(readDoc('docs/deployment.md').match(/braid_\w+/g)), new Set(served))
})

t.test(
  "the README's steps for a project are steps of the tutorial, which a system test follows",
  async (t) => {
    const linesOf = (blocks) => blocks.flatMap((block) => block.trim().split('\n'))
    const steps = linesOf(blocksOf('README.md', 'sh').filter((block) => block.includes('init')))
    const tutorial = new Set(linesOf(blocksOf('docs/tutorial.md', 'sh')))
    t.strictSame(
      [...tutorial].filter((line) => steps.includes(line)),
      steps,
    )
    t.match(steps.join(), /init.*import.*dev.*check/)
  },
)

t.test('the guide to routes compiles and runs', (t) => followGuide(t, projectOf(t), [process.execPath, CLI]))

t.test('every setting is listed with its default', async (t) => {
  const rows = readDoc('docs/configuration.md').matchAll(/^\| `([A-Z_]+)` +\| `?([^`\s]+)/gm)
  const shown = (fallback) => (/^(undefined|\[object Object\])?$/.test(fallback) ? 'none' : String(fallback))
  const listOf = (table, prefix = '') =>
    Object.entries(table).map(([key, { fallback }]) => [prefix + envName(key), shown(fallback)])
  t.strictSame(
    Object.fromEntries([...rows].map(([, name, fallback]) => [name, fallback])),
    Object.fromEntries([
      ...listOf(SERVER_SETTINGS),
      ...listOf(ROUTE_SETTINGS),
      ...listOf(AUTH_SETTINGS),
      ...listOf(UPSTREAM_SETTINGS, 'X_SERVICE_'),
    ]),
  )
})

t.test('every link within the project leads somewhere', async (t) => {
  const anchorsOf = (page) =>
    readDoc(page)
      .match(/^#+ .*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/^#+ |[^\w -]/g, '')
          .replaceAll(' ', '-'),
      )
  const broken = PAGES.flatMap((page) =>
    [...readDoc(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page
      return existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : `${page}: ${link}`
    }),
  )
  t.strictSame(broken, [])
})
