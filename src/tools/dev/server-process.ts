import { type ChildProcess, fork } from 'node:child_process'
import { EventEmitter } from 'node:events'
import { Agent } from 'node:http'
import { createInterface } from 'node:readline'
import type { Duplex } from 'node:stream'
import { setTimeout as delay } from 'node:timers/promises'
import { placeInStack, shownPath } from './fault.js'
import {
  type Fault,
  type FromChild,
  type Loaded,
  type LoadOrder,
  type Moods,
  type RequestReport,
  type ServerOptions,
  type ToChild,
  WATCHDOG_FD,
} from './messages.js'

const MAIN = new URL('child/main.js', import.meta.url)
/** A process in an endless loop answers nothing. */
const MAX_REPLY_MS = 1000
const STALL_SECONDS = 5
const COMPILER = /jiti[\\/]dist[\\/]babel/

interface Events {
  uses: [file: string, stamp: string]
  report: [report: RequestReport]
}

/** One version of the team's code, in a process of its own. Nothing of an old version can outlive that. */
export class ServerProcess extends EventEmitter<Events> {
  readonly agent = new Agent({ keepAlive: true })
  /** Braid's own modules are loaded, or the process has ended. */
  readonly warm: Promise<unknown>
  /** With the reason that it would give, were its end unexpected. */
  readonly ended: Promise<Fault>
  loaded: Loaded | undefined
  hasEnded = false
  readonly #child: ChildProcess
  readonly #replies = new EventEmitter()
  #fault: Fault | undefined
  #entry: string | undefined
  #stalledSeconds = 0
  #requests = 0
  #isRetired = false

  constructor(options: ServerOptions) {
    super()
    const child = fork(MAIN, [JSON.stringify(options)], {
      stdio: ['ignore', 'inherit', 'inherit', 'ipc', 'pipe'],
    })
    this.#child = child
    child.on('message', (message) => this.#receive(Object(message) as FromChild))
    this.ended = new Promise((resolve) => {
      const end = (how: string) => {
        this.hasEnded = true
        resolve(
          this.#fault ?? { message: `The process that serves the routes ${how}`, file: this.#loadingFile },
        )
      }
      child.on('error', (error) => end(`failed: ${error.message}`))
      // Not at `exit`, which may come before its last message.
      child.on('close', (code, signal) => end(signal ? `was ended by ${signal}` : `ended with code ${code}`))
    })
    const stacks = createInterface({ input: this.#watchdog }).on('error', () => {})
    stacks.on('line', (line) => this.#replies.emit('stack', JSON.parse(line)))
    this.warm = Promise.race([this.#next('warm'), this.ended])
  }

  /** Gives the fault, if it does not come to serve. */
  load(order: LoadOrder): Promise<Fault | undefined> {
    this.#send({ type: 'load', ...order })
    return Promise.race([this.#next('loaded').then(() => undefined), this.ended])
  }

  async setMoods(moods: Moods): Promise<void> {
    this.#send({ type: 'moods', moods })
    await Promise.race([this.#next('moods'), this.ended, delay(MAX_REPLY_MS)])
  }

  /** Resolves, with where it is held up, if the load stops getting on. Time in the compiler is not counted. */
  async findStall(): Promise<Fault | undefined> {
    for (;;) {
      await delay(1000)
      if (this.loaded || this.hasEnded) return undefined
      const stack = await this.#stack()
      this.#stalledSeconds = COMPILER.test(stack) ? 0 : this.#stalledSeconds + 1
      if (this.#stalledSeconds < STALL_SECONDS) continue
      const message = `Still loading after ${STALL_SECONDS} s. Is there an endless loop, or an await that never ends?`
      return { message, file: this.#loadingFile, ...placeInStack(stack) }
    }
  }

  /** Tells `onHang` when the loaded code has kept its thread for too long, and with nothing when it lets go. */
  async watchForHangs(onHang: (fault: Fault | undefined) => void): Promise<void> {
    while (!this.hasEnded) {
      await delay(1000)
      if (this.#requests === 0) continue
      const reply = this.#next('ping')
      this.#send({ type: 'ping' })
      if (!(await Promise.race([reply, delay(STALL_SECONDS * 1000, true)])) || this.hasEnded) continue
      const message = `The routes have not answered for ${STALL_SECONDS} s. Is there an endless loop?`
      onHang({ message, ...placeInStack(await this.#stack()) })
      if (!(await Promise.race([reply, this.ended]))) onHang(undefined)
    }
  }

  /** Keeps the process until the function that it gives is called. */
  beginRequest(): () => void {
    this.#requests++
    return () => {
      if (--this.#requests === 0 && this.#isRetired) this.retire()
    }
  }

  /** Ends it once its requests have ended, and the chains of writes that they began. It waits for no feed. */
  retire(): void {
    this.#isRetired = true
    if (this.#requests === 0) void this.stop(this.loaded?.shutdownTimeoutMs ?? 0)
    else this.#send({ type: 'retire' })
  }

  async stop(withinMs: number): Promise<void> {
    this.#send({ type: 'stop' })
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), this.loaded ? withinMs : 0)
    await this.ended
    clearTimeout(timer)
    this.agent.destroy()
  }

  async #stack(): Promise<string> {
    this.#watchdog.write('?')
    return String(await Promise.race([this.#next('stack'), delay(MAX_REPLY_MS, '')]))
  }

  get #watchdog(): Duplex {
    return this.#child.stdio[WATCHDOG_FD] as Duplex
  }

  get #loadingFile(): string | undefined {
    return this.loaded || !this.#entry ? undefined : shownPath(this.#entry)
  }

  #send(message: ToChild): void {
    // One that has ended is told of by `ended`.
    this.#child.send(message, () => {})
  }

  #next(reply: FromChild['type'] | 'stack'): Promise<unknown> {
    return new Promise((resolve) => this.#replies.setMaxListeners(0).once(reply, resolve))
  }

  #receive(message: FromChild): void {
    if (message.type === 'uses' || message.type === 'entry') this.#stalledSeconds = 0
    if (message.type === 'uses') this.emit('uses', message.file, message.stamp)
    else if (message.type === 'report') this.emit('report', message.report)
    else if (message.type === 'entry') this.#entry = message.file
    else if (message.type === 'fault') this.#fault ??= { file: this.#loadingFile, ...message.fault }
    else if (message.type === 'loaded') this.loaded = message.loaded
    if (['warm', 'loaded', 'moods', 'ping'].includes(message.type)) this.#replies.emit(message.type)
  }
}
