import { EventEmitter } from 'node:events'
import { setTimeout as delay } from 'node:timers/promises'
import { faultOf } from './fault.js'
import { Inputs } from './inputs.js'
import type { Fault, LoadOrder, Mood, Moods, RequestReport, ServerOptions } from './messages.js'
import { ProcessPool } from './process-pool.js'
import type { ServerProcess } from './server-process.js'
import { watchFolders } from './watcher.js'

/** An editor saves in several steps, and a formatter may follow it. */
const SETTLE_MS = 40
const STOP_MS = 1000

interface Events {
  /** Anything that the playground shows. */
  change: []
  reloaded: [cause: string, ms: number]
  fault: [fault: Fault]
  report: [report: RequestReport]
}

/**
 * Decides which process serves. A save hands the files to a spare that has loaded Braid already; requests wait for it,
 * and it takes over only if it loads. The one before it ends with its last request.
 */
export class Supervisor extends EventEmitter<Events> {
  readonly moods: Moods = {}
  /** The last that loaded. It may have crashed since. */
  current: ServerProcess | undefined
  fault: Fault | undefined
  /** Counts the saves that have come to be served. */
  version = 0
  readonly #prepare: () => Promise<Omit<LoadOrder, 'moods'>>
  readonly #inputs: Inputs
  readonly #watch = watchFolders(() => this.#reloadIfChanged())
  readonly #pool: ProcessPool
  #loading: ServerProcess | undefined
  #attempts = 0
  #held: (() => void)[] | undefined
  #restartsOnRequest = false
  #isStopping = false

  /** `prepare` gives the settings of each load, or throws its fault. */
  constructor(options: ServerOptions, prepare: () => Promise<Omit<LoadOrder, 'moods'>>) {
    super()
    this.setMaxListeners(0)
    this.#prepare = prepare
    this.#inputs = new Inputs(options.routes)
    this.#pool = new ProcessPool(options, (server) => {
      server.on('uses', (file, stamp) => this.#inputs.add(file, stamp))
      server.on('report', (report) => this.emit('report', report))
    })
  }

  get isLoading(): boolean {
    return this.#held !== undefined
  }

  /** What becomes of requests while there is a fault. */
  get meanwhile(): string {
    if (this.#restartsOnRequest) return 'The next request starts the code again.'
    return this.current?.hasEnded === false
      ? 'The last code that loaded is still served.'
      : 'Nothing is served.'
  }

  /** The process with the newest code that loads, if there is one. */
  async serving(): Promise<ServerProcess | undefined> {
    // A request may be quicker than the news of the save before it.
    this.#reloadIfChanged()
    if (this.#restartsOnRequest) void this.reload()
    while (this.#held) await new Promise<void>((resolve) => this.#held!.push(resolve))
    return this.current?.hasEnded ? undefined : this.current
  }

  async setMood(upstream: string, mood: Mood): Promise<void> {
    this.moods[upstream] = mood
    await Promise.all(this.#pool.taken().map((server) => server.setMoods(this.moods)))
    this.emit('change')
  }

  /** `cause` is the file that has changed. A later reload takes the place of this one. */
  async reload(cause?: string): Promise<void> {
    if (this.#isStopping) return
    const [attempt, began] = [++this.#attempts, Date.now()]
    const isLatest = () => attempt === this.#attempts
    this.#held ??= []
    this.#restartsOnRequest = false
    this.#loading?.retire()
    this.#loading = undefined
    this.#inputs.beginLoad()
    this.emit('change')

    const next = this.#pool.next()
    await Promise.all([next.warm, delay(SETTLE_MS)])
    if (!isLatest()) return
    const settings = await this.#prepare().catch(faultOf)
    if (!isLatest()) return
    if ('message' in settings) return this.#settle(settings)

    this.#pool.take(next)
    this.#loading = next
    // A stalled load holds no request up any longer, though it may still come to serve.
    void next.findStall().then((stall) => stall && this.#loading === next && this.#settle(stall))
    const fault = await next.load({ ...settings, moods: this.moods })
    if (!isLatest()) return
    this.#loading = undefined
    if (!fault) this.#promote(next, cause, Date.now() - began)
    else this.#inputs.missing = fault.missing
    this.#settle(fault)
  }

  async stop(): Promise<void> {
    this.#isStopping = true
    this.#attempts++
    await this.#pool.close(STOP_MS)
  }

  #reloadIfChanged(): void {
    const changed = this.#attempts > 0 && this.#inputs.findChange()
    if (changed) void this.reload(changed)
  }

  #promote(next: ServerProcess, cause: string | undefined, ms: number): void {
    this.current?.retire()
    this.current = next
    this.#inputs.forgetUnused()
    if (cause || this.version === 0) this.version++
    if (cause) this.emit('reloaded', cause, ms)
    void next.watchForHangs((fault) => this.current === next && !this.isLoading && this.#show(fault))
    void next.ended.then((fault) => {
      if (this.current !== next || this.#isStopping) return
      // Not at once, or code that crashes by itself would be started without end.
      this.#restartsOnRequest = !this.#loading && !this.isLoading
      this.#show(fault)
    })
  }

  #show(fault: Fault | undefined): void {
    this.fault = fault
    if (fault) this.emit('fault', fault)
    this.emit('change')
  }

  #settle(fault: Fault | undefined): void {
    for (const release of this.#held ?? []) release()
    this.#held = undefined
    this.#show(fault)
    this.#watch(this.#inputs.directories())
    // Only now, so that they take no processor from the load.
    void this.#pool.refill()
  }
}
