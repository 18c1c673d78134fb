#!/usr/bin/env node
import { parseArgs } from 'node:util'
import { VERSION } from './package.js'
import { loadEnvFile } from './settings/env-file.js'
import { StartError } from './settings/setting.js'

const HELP = `Usage: braid-bff [command] [options]

Commands:
  (none)          Serve the routes. With no upstream URL set, the shop's run on demo services.
  openapi         Print the OpenAPI document. No upstream is needed.
  demo            Start the demo user, order and product services alone.

Options:
  --routes <dir>  Use the route files in <dir> (TypeScript or JavaScript) instead of the shop's.
  --port <port>   For demo: the first of its three ports (default 4001; 0 takes any free ones).
  -h, --help      Print this.
  -v, --version   Print the version.

Settings come from the environment and from .env: PORT, HOST, LOG_LEVEL, <NAME>_SERVICE_URL and
those in docs/configuration.md.`

function parseCommandLine() {
  const options = {
    routes: { type: 'string' },
    port: { type: 'string' },
    help: { type: 'boolean', short: 'h' },
    version: { type: 'boolean', short: 'v' },
  } as const
  try {
    return parseArgs({ options, allowPositionals: true })
  } catch (error) {
    throw new StartError(`${(error as Error).message.split('. ')[0]}. See braid-bff --help.`)
  }
}

// Each command is imported when chosen, so that --help does not wait for a server to load.
async function main(): Promise<void> {
  const { values, positionals } = parseCommandLine()
  const command = positionals.join(' ')
  if (values.help) return console.log(HELP)
  if (values.version) return console.log(VERSION)
  if (values.port !== undefined && command !== 'demo') {
    throw new StartError('--port is for the demo command; set PORT instead.')
  }
  loadEnvFile('.env', process.env)
  if (command === '') return (await import('./cli/serve.js')).serve(values.routes)
  if (command === 'openapi') return (await import('./cli/print-openapi.js')).printOpenApi(values.routes)
  if (command === 'demo') return (await import('./cli/serve-demo.js')).serveDemo(values.port)
  throw new StartError(`Unknown command "${command}". See braid-bff --help.`)
}

try {
  await main()
} catch (error) {
  const { code, message } = Object(error) as NodeJS.ErrnoException
  const isMendable = error instanceof StartError || code === 'FST_ERR_DUPLICATED_ROUTE'
  console.error(isMendable ? `braid-bff: ${message}` : error)
  process.exit(1)
}
