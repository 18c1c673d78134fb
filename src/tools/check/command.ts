import { Console } from 'node:console'
import { printUnused, routeFiles } from '../../cli/route-files.js'
import { parseRecord } from '../../schema/json.js'
import { Route } from '../../server/route.js'
import { StartError } from '../../settings/setting.js'
import { instruments } from '../../upstream/client/instruments.js'
import { offlineEnv } from '../mock/mock-upstreams.js'
import { sortedRoutes } from '../sorted-routes.js'
import { type CheckedRoute, checkRoute } from './check-route.js'
import { changesBetween, readTable } from './compare.js'
import { LIMITS, reportOf } from './print.js'
import { isProblem, type Table } from './table.js'
import { Trials } from './trials.js'

interface CheckOptions {
  readonly routes: string
  readonly json: boolean
  readonly expect: string | undefined
  readonly claims: string | undefined
}

export async function check({ routes, json, expect, claims }: CheckOptions): Promise<void> {
  const caller = claims === undefined ? undefined : parseRecord(claims)
  if (claims !== undefined && !caller) {
    throw new StartError('--claims takes a JSON object, such as {"sub":"7"}.')
  }
  const expected = expect === undefined ? undefined : readTable(expect)
  // What a route prints must not end up in a table that is redirected to a file.
  globalThis.console = new Console(process.stderr)
  const checked = await checkDirectory(routes, caller)
  const table: Table = { routes: Object.fromEntries([...checked].map(([name, { table }]) => [name, table])) }
  const changes = expected ? changesBetween(expected, table) : []

  for (const [name, { healthy }] of json || expected ? Object.entries(table.routes) : []) {
    if (isProblem(healthy)) {
      console.error(`braid-bff: ${name} fails on mock data, so it is checked only in part.`)
    }
  }
  if (changes.length > 0) {
    console.error(`The routes differ from ${expect}:\n${changes.map((change) => `  ${change}`).join('\n')}`)
    console.error(`If that is meant, write it anew with check --json.`)
  } else if (json) console.error(LIMITS)
  const agreement = changes.length > 0 ? '' : `The routes answer as ${expect} says.\n${LIMITS}\n`
  const text = json ? `${JSON.stringify(table, null, 2)}\n` : expected ? agreement : reportOf(checked)
  // A route file may have opened a connection or a timer that would keep the process alive.
  process.stdout.write(text, () => process.exit(changes.length > 0 ? 1 : 0))
}

async function checkDirectory(directory: string, claims?: object): Promise<Map<string, CheckedRoute>> {
  const trials = new Trials(claims)
  // A file may call an upstream while it loads.
  const files = await instruments.run({ ...trials.instruments, envOf: () => offlineEnv({}) }, () =>
    routeFiles(directory),
  )
  printUnused(files)
  const definitions = files.routes.map((route) => Route.definitionOf(route))
  await trials.open(definitions)

  const checked = new Map<string, CheckedRoute>()
  for (const route of sortedRoutes(definitions)) {
    checked.set(`${route.method} ${route.path}`, await checkRoute(route, trials))
  }
  return checked
}
