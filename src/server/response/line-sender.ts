import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import type { RouteSettings } from '../../settings/service.js'
import { stateOf } from '../request/request-state.js'
import { cutOffIfStalled } from './cut-off.js'
import type { Framing } from './framing.js'
import { problemOf } from './problem.js'

export type LineSettings = Pick<RouteSettings, 'streamIdleTimeoutMs' | 'sseHeartbeatMs'>

/** Sends an answer line by line, in any framing. Lines are held until it begins, so a failure can still have its status. */
export class LineSender {
  readonly #reply: FastifyReply
  readonly #framing: Framing
  readonly #idleMs: number
  readonly #setHeaders: () => void
  readonly #body = new Readable({ highWaterMark: 1, read: () => this.#onRoom?.() })
  #phase: 'waiting' | 'sending' | 'ended' = 'waiting'
  #count = 0
  #heartbeat: NodeJS.Timeout | undefined = undefined
  #onRoom: (() => void) | undefined = undefined

  /** `setHeaders` is called just before the headers go. */
  constructor(reply: FastifyReply, framing: Framing, settings: LineSettings, setHeaders: () => void) {
    this.#reply = reply
    this.#framing = framing
    this.#idleMs = settings.streamIdleTimeoutMs
    this.#setHeaders = setHeaders
    const { heartbeat } = framing
    if (heartbeat && settings.sseHeartbeatMs > 0) {
      this.#heartbeat = setTimeout(() => this.#beat(heartbeat), settings.sseHeartbeatMs)
    }
    stateOf(reply.request).closeWhenOver(() => this.#stop())
  }

  /** Returns whether the reader has room for more. */
  write(json: string): boolean {
    this.#heartbeat?.refresh()
    return this.#body.push(this.#framing.line(json, ++this.#count))
  }

  /** After a write that found no room: resolves when there is some, or the request is over. */
  room(): Promise<void> {
    return new Promise((resolve) => (this.#phase === 'ended' ? resolve() : (this.#onRoom = resolve)))
  }

  begin(): void {
    if (this.#phase !== 'waiting') return
    this.#phase = 'sending'
    this.#setHeaders()
    cutOffIfStalled(this.#reply, this.#idleMs)
    // No-store, since a later line may be a default. The last header asks nginx not to hold lines back.
    void this.#reply
      .headers({
        'content-type': this.#framing.contentType,
        'cache-control': 'no-store',
        'x-accel-buffering': 'no',
      })
      .send(this.#body)
  }

  end(lastLine?: string): void {
    if (this.#phase === 'ended') return
    const text = lastLine === undefined ? this.#framing.end : this.#framing.lastLine(lastLine)
    if (text) this.#body.push(text)
    this.#body.push(null)
    this.begin()
    this.#stop()
  }

  /** Ends with the error as the last line; or, if the status has not gone, leaves the answer to `sendProblem`. */
  fail(error: unknown, sendProblem: () => void): void {
    if (this.#phase === 'sending') {
      this.end(`{"error":${stateOf(this.#reply.request).failWith(problemOf(error))}}`)
    } else if (this.#phase === 'waiting') {
      this.#stop()
      sendProblem()
    }
  }

  #beat({ opening, later }: NonNullable<Framing['heartbeat']>): void {
    this.#heartbeat!.refresh()
    if (this.#phase === 'waiting') {
      this.#body.push(opening)
      this.begin()
    } else if (this.#body.readableLength === 0 && this.#reply.raw.writableLength === 0) {
      // Behind bytes that have not left, it would pile up, and its write would hide that the reader has stalled.
      this.#body.push(later)
    }
  }

  #stop(): void {
    this.#phase = 'ended'
    clearTimeout(this.#heartbeat)
    this.#heartbeat = undefined
    this.#onRoom?.()
  }
}
