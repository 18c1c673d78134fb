import type { Dispatcher } from 'undici'
import {
  type Answer,
  type Call,
  type FailureDetails,
  type Result,
  UpstreamFailure,
} from '../../policy/call.js'
import { parseJson, PastLimitError, UnreadableError } from '../../schema/json.js'
import { decodeText } from '../../schema/text.js'
import { upstreamEnvName, type UpstreamSettings } from '../../settings/upstream.js'
import type { FailureKind } from '../../source/failure.js'
import { atEndOfTurn } from '../../util/turn.js'
import { decompress } from './decompress.js'
import { excerptOf, looksLikeJson } from './excerpt.js'
import { nextLinkOf, resolveUrl } from './links.js'
import { ResponseHeaders } from './response-headers.js'
import { meaningOf, writeOutcomeOf } from './status.js'

/** What the exchanges with one upstream have in common. */
export interface Endpoint {
  readonly name: string
  readonly origin: string
  readonly settings: UpstreamSettings
  readonly keepHeaders: readonly string[]
  /** Cancelled calls that undici still holds, waiting for a socket. */
  abandoned: number
}

// An unwanted body is read to its end to keep the connection, unless a new connection would be cheaper.
const MAX_DISCARD_BYTES = 64 * 1024
const MAX_DISCARD_MS = 1000

const NO_BYTES = Buffer.alloc(0)
// Made once, as undici would make one with a stack for each abort.
const ABANDONED = new Error('The call was abandoned')

/**
 * One request and its response, as a `dispatch` handler. It has the raw callbacks, because undici makes a
 * controller and parses every header for the newer ones.
 */
export class Exchange implements Dispatcher.DispatchHandler {
  readonly #endpoint: Endpoint
  readonly #call: Call
  /** Unset once the result is given or no longer wanted. */
  #done: ((result: Result) => void) | undefined
  #abort: ((reason: Error) => void) | undefined = undefined
  #isAbandoned = false
  #isOver = false
  #status = 0
  #headers: ResponseHeaders | undefined = undefined
  #wantsBody = false
  #chunks: Buffer[] | undefined = undefined
  #length = 0
  #discardTimer: NodeJS.Timeout | undefined = undefined

  constructor(endpoint: Endpoint, call: Call, done: (result: Result) => void) {
    this.#endpoint = endpoint
    this.#call = call
    this.#done = done
  }

  cancel(): void {
    if (!this.#done) return
    this.#done = undefined
    if (this.#isOver) return
    if (this.#abort) return this.#abort(ABANDONED)
    this.#isAbandoned = true
    this.#endpoint.abandoned++
  }

  onConnect(abort: (reason: Error) => void): void {
    this.#abort = abort
    if (!this.#done) return abort(ABANDONED)
    // undici writes the request as soon as this returns.
    if (this.#call.write) this.#call.write.outcome = 'unknown'
  }

  onHeaders(status: number, rawHeaders: Buffer[]): boolean {
    if (status < 200) return true
    this.#status = status
    if (this.#call.write) this.#call.write.outcome = writeOutcomeOf(status)
    this.#call.onStatus?.(status)
    this.#headers = new ResponseHeaders(rawHeaders)
    this.#wantsBody = status < 300 && this.#call.operation.read !== undefined
    if (!this.#wantsBody) {
      // The status is the answer. Only what came with it is waited for, to quote in the log.
      atEndOfTurn(() => this.#concludeFromStatus())
      this.#discardTimer = setTimeout(() => this.#abort!(ABANDONED), MAX_DISCARD_MS).unref()
    } else if (this.#headers.contentLength > this.#endpoint.settings.maxBodyBytes) {
      this.#refuseSize()
    }
    return true
  }

  onData(chunk: Buffer): boolean {
    this.#length += chunk.length
    if (!this.#chunks) this.#chunks = [chunk]
    else if (this.#wantsBody) this.#chunks.push(chunk)
    if (this.#wantsBody && this.#length > this.#endpoint.settings.maxBodyBytes) this.#refuseSize()
    else if (!this.#wantsBody && this.#length > MAX_DISCARD_BYTES) this.#abort!(ABANDONED)
    return true
  }

  onComplete(): void {
    this.#end()
    if (!this.#done) return
    if (!this.#wantsBody) return this.#concludeFromStatus()
    const chunks = this.#chunks
    const bytes = !chunks ? NO_BYTES : chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks, this.#length)
    const { contentEncoding } = this.#headers!
    if (contentEncoding === undefined || bytes.length === 0) {
      return atEndOfTurn(() => this.#concludeFromBody(bytes))
    }
    decompress(bytes, contentEncoding, this.#endpoint.settings.maxBodyBytes).then(
      (plain) => this.#concludeFromBody(plain),
      (error: Error) =>
        this.#fail('invalid', `the body ${error.message}`, { isMisfit: error instanceof PastLimitError }),
    )
  }

  onError(error: NodeJS.ErrnoException): void {
    this.#end()
    if (!this.#done) return
    if (this.#status !== 0 && !this.#wantsBody) return this.#concludeFromStatus()
    if (error.code === 'UND_ERR_HEADERS_OVERFLOW') {
      const { name, settings } = this.#endpoint
      const limit = `${settings.maxHeaderBytes} bytes, the limit set by ${upstreamEnvName(name, 'maxHeaderBytes')}`
      return this.#fail('invalid', `the headers are larger than ${limit}`, { isMisfit: true })
    }
    // These are undici's words for a 100, after which it closes the connection.
    if (error.code === 'UND_ERR_SOCKET' && error.message === 'bad response') {
      return this.#fail('unavailable', 'it sent 100 Continue unasked, which is not supported')
    }
    const cause = [error.code, error.message].filter(Boolean).join(': ')
    this.#fail('unavailable', this.#status === 0 ? cause : `the body was cut short: ${cause}`, {
      transient: true,
    })
  }

  #end(): void {
    this.#isOver = true
    clearTimeout(this.#discardTimer)
    if (this.#isAbandoned) this.#endpoint.abandoned--
    this.#isAbandoned = false
  }

  #refuseSize(): void {
    this.#fail('invalid', `the body is larger than ${this.#endpoint.settings.maxBodyBytes} bytes`, {
      isMisfit: true,
    })
    this.#abort!(ABANDONED)
  }

  #concludeFromStatus(): void {
    if (!this.#done) return
    const { isWrite, read } = this.#call.operation
    if (this.#status === 303 && isWrite) {
      return read ? this.#concludeWithoutResult() : this.#succeed(undefined)
    }
    if (this.#status < 300) return this.#succeed(undefined)
    const { kind, details } = meaningOf(this.#status, this.#headers!, this.#endpoint.origin + this.#call.path)
    // A refusal is the likeliest body to repeat a credential.
    const quotable = kind !== 'denied' && this.#headers!.contentEncoding === undefined
    const note = details.location === undefined ? '' : ', a redirect that is not followed'
    const excerpt = quotable ? excerptOf(this.#chunks?.[0], this.#call.headers()) : ''
    this.#fail(kind, `status ${this.#status}${note}${excerpt}`, details)
  }

  #concludeFromBody(bytes: Buffer): void {
    if (!this.#done) return
    let value
    try {
      const text = decodeText(bytes, this.#headers!.contentType)
      const isEmpty = text.trimStart() === ''
      value = this.#call.operation.read!(isEmpty ? null : parseJson(text, this.#endpoint.settings.maxDepth))
    } catch (error) {
      if (error instanceof UpstreamFailure) {
        if (error.kind === 'not-found' && this.#call.operation.isWrite) return this.#concludeWithoutResult()
        return this.#fail(error.kind, error.message, { isMisfit: true })
      }
      if (!(error instanceof UnreadableError)) {
        return this.#fail('invalid', `the body cannot be read: ${String(error)}`)
      }
      const excerpt = looksLikeJson(bytes) ? '' : excerptOf(bytes, this.#call.headers())
      return this.#fail('invalid', `the body ${error.message}${excerpt}`, {
        isMisfit: error instanceof PastLimitError,
      })
    }
    this.#succeed(value)
  }

  /** A write was made, but its result did not come with the answer. `followRedirects` fetches it, if it can. */
  #concludeWithoutResult(): void {
    const location = [201, 202, 303].includes(this.#status) ? this.#headers!.get('location') : undefined
    this.#fail('invalid', `status ${this.#status} with no result, and no Location of it within the origin`, {
      isMisfit: true,
      resultAt: location && resolveUrl(location, this.#endpoint.origin + this.#call.path),
      headers: this.#keptHeaders(),
    })
  }

  #keptHeaders(): Answer['headers'] {
    const { keepHeaders } = this.#endpoint
    return keepHeaders.length === 0
      ? undefined
      : this.#headers!.pick(keepHeaders, this.#call.operation.isWrite)
  }

  #succeed(value: unknown): void {
    const headers = this.#headers!
    const { origin } = this.#endpoint
    this.#settle({
      value,
      cacheable: !headers.noStore,
      next: headers.hasLink ? nextLinkOf(headers.get('link')!, origin + this.#call.path) : undefined,
      headers: this.#keptHeaders(),
      staleBecause: undefined,
    })
  }

  #fail(kind: FailureKind, cause: string, details?: FailureDetails): void {
    const { operation, path } = this.#call
    const where = `${operation.method} ${this.#endpoint.origin}${path.split('?', 1)[0]}`
    this.#settle(new UpstreamFailure(this.#endpoint.name, kind, `${where}: ${cause}`, details))
  }

  #settle(result: Result): void {
    const done = this.#done
    this.#done = undefined
    done?.(result)
  }
}
