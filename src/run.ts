import { randomUUID } from 'node:crypto'
import { SILENT } from './util/log.js'
import type { Env } from './settings/setting.js'
import type { Source } from './source/source.js'
import { StepRunner } from './source/stream/step-runner.js'
import { readValues, Stream } from './source/stream/stream.js'
import { RequestContext } from './upstream/client/request-context.js'
import { Clients } from './upstream/client/clients.js'

export interface RunOptions {
  /** The settings; `process.env` unless given. */
  env?: Env
  /** Stand for a caller's headers. */
  headers?: Record<string, string>
  /** Turns defaults off. */
  strict?: boolean
  signal?: AbortSignal
}

/** Runs a source or a stream outside a route, as one request with connections of its own. For tests and scripts. */
export function run<T>(source: Source<T>, options?: RunOptions): Promise<T>
export function run<T>(stream: Stream<T>, options?: RunOptions): AsyncIterable<T>
export function run<T>(
  subject: Source<T> | Stream<T>,
  options: RunOptions = {},
): Promise<T> | AsyncIterable<T> {
  return subject instanceof Stream ? runStream(subject, options) : runSource(subject, options)
}

async function runSource<T>(source: Source<T>, options: RunOptions): Promise<T> {
  const { runner, close } = await open(options)
  try {
    return (await runner.run(source)).value
  } finally {
    await close()
  }
}

async function* runStream<T>(stream: Stream<T>, options: RunOptions): AsyncIterable<T> {
  const { runner, close } = await open(options)
  try {
    yield* readValues(stream, runner)
  } finally {
    await close()
  }
}

async function open({ env = process.env, headers = {}, strict = false, signal }: RunOptions) {
  // Lower-cases the names, and refuses what cannot be a header.
  const callerHeaders = Object.fromEntries(new Headers(headers))
  const clients = await Clients.open([], { env, log: SILENT, observers: [] })
  const context = new RequestContext(clients, callerHeaders, callerHeaders['x-request-id'] ?? randomUUID())
  context.strict = strict
  const runner = new StepRunner(context)
  const abort = () => runner.close(signal!.reason)
  if (signal?.aborted) abort()
  signal?.addEventListener('abort', abort)
  const close = () => {
    signal?.removeEventListener('abort', abort)
    return clients.close()
  }
  return { runner, close }
}
