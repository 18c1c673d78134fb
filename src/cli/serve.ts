import { setFlagsFromString } from 'node:v8'
import type { Logger } from 'pino'
import { buildApp } from '../server/app/app.js'
import type { LoadedFiles } from '../server/app/load-routes.js'
import { readEnv, SERVER_SETTINGS } from '../settings/service.js'
import { refuseBadSettings } from '../settings/setting.js'
import { hasUrl } from '../settings/upstream.js'
import type { UnfinishedWrites } from '../source/runtime/unfinished-writes.js'
import { createLogger } from '../telemetry/logger.js'
import { readTraceExport } from '../telemetry/trace-export.js'
import { checkSettings } from '../upstream/client/clients.js'
import { declarationsOf } from '../upstream/declare/upstream.js'
import { PLACEHOLDER_URLS, usesDemo } from './demo-mode.js'
import { explainListenError } from './listen-error.js'
import { routeFiles } from './route-files.js'

// Node's default of 511 would make a burst of new connections wait a second for their next SYN.
const BACKLOG = 4096

export async function serve(directory: string | undefined): Promise<void> {
  // In a burst V8 sees a request's objects outlive a collection, and from then on makes them in the old generation,
  // where they keep all that they touch alive. docs/performance.md has the cost.
  setFlagsFromString('--no-allocation-site-pretenuring')

  const files = await routeFiles(directory)
  const idle = await idleUpstreams(files)
  const declarations = declarationsOf().filter((declaration) => !idle.includes(declaration))

  const complaints: string[] = []
  const settings = readEnv(SERVER_SETTINGS, process.env, complaints)
  const isDemo = usesDemo(settings.demo, directory !== undefined, declarations, process.env, complaints)
  checkSettings(declarations, isDemo ? { ...process.env, ...PLACEHOLDER_URLS } : process.env, complaints)
  readTraceExport(process.env, complaints)
  refuseBadSettings(complaints)

  const log = await createLogger(settings.logLevel)
  for (const { file, message, isIntended } of files.unused) {
    log[isIntended ? 'info' : 'warn']({ file }, message)
  }
  for (const { name } of idle) {
    log.info({ upstream: name }, `No route reaches upstream ${name}, so it needs no URL`)
  }
  const demo = isDemo ? await (await import('../../demo/thread.js')).startDemoThread() : undefined
  if (demo) log.warn(demo.env, 'No upstream URL is set, so the answers come from the demo services')
  const { app, stop, unfinishedWrites } = await buildApp({
    ...files,
    declarations,
    settings,
    log,
    env: { ...process.env, ...demo?.env },
  })
  if (demo && directory === undefined) {
    await app.register((await import('../../demo/playground.js')).playground, { demo })
  }

  stopOnSignal(stop, unfinishedWrites, settings.shutdownDelayMs + settings.shutdownTimeoutMs, log)
  const listenTextResolver = (address: string) => `Braid is listening at ${address}`
  await app
    .listen({ port: settings.port, host: settings.host, backlog: BACKLOG, listenTextResolver })
    .catch(explainListenError('PORT or HOST'))
}

/** Those that have no URL and need none. */
async function idleUpstreams(files: LoadedFiles) {
  const withoutUrl = declarationsOf().filter(({ name, options }) => !hasUrl(name, options, process.env))
  const unreached = withoutUrl.length > 0 ? await files.findUnreachedUpstreams() : new Set()
  // A second of that name may have been made by a function, where the text does not show it.
  const isOnly = (name: string) => declarationsOf().filter((other) => other.name === name).length === 1
  return withoutUrl.filter(({ name }) => unreached.has(name) && isOnly(name))
}

function stopOnSignal(
  stop: () => Promise<void>,
  writes: UnfinishedWrites,
  limitMs: number,
  log: Logger,
): void {
  let isStopping = false
  for (const signal of ['SIGTERM', 'SIGINT']) {
    // Repeats are ignored: npm passes on the Ctrl-C that the terminal has already sent.
    process.on(signal, () => {
      if (isStopping) return
      isStopping = true
      log.info({ signal }, 'Braid is stopping')
      const fail = (reason: unknown) => {
        log.error({ err: reason, unfinished: writes.list() }, 'Braid did not stop cleanly')
        process.exit(1)
      }
      setTimeout(
        () => fail(new Error('Requests or writes were still in progress after SHUTDOWN_TIMEOUT_MS')),
        limitMs,
      )
      stop().then(() => process.exit(0), fail)
    })
  }
}
