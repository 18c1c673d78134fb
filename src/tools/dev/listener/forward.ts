import {
  type IncomingMessage,
  type OutgoingHttpHeaders,
  request as send,
  type ServerResponse,
} from 'node:http'
import { setTimeout as delay } from 'node:timers/promises'
import { withoutHeaders } from '../../../policy/call.js'
import type { ServerProcess } from '../server-process.js'
import { withTypedHeaders } from './typed-headers.js'

const OF_A_CONNECTION = /^(connection|keep-alive|proxy-connection|upgrade|expect)$/i
/** The news of a crash comes a moment after its connections break. */
const CRASH_NEWS_MS = 250

interface Forwarding {
  readonly changeHeaders?: (headers: OutgoingHttpHeaders) => OutgoingHttpHeaders
  /** Answers in place of a server that gave nothing. */
  readonly onNoAnswer: (error: Error) => void
}

/** Passes a request to `server` and its answer back, both as they come. When either side breaks off, so does the other. */
export function forward(
  server: ServerProcess,
  request: IncomingMessage,
  response: ServerResponse,
  { changeHeaders = (headers) => headers, onNoAnswer }: Forwarding,
): void {
  const { method, url: path } = request
  const headers = withoutHeaders(withTypedHeaders(request), OF_A_CONNECTION)
  const hasBody = 'content-length' in request.headers || 'transfer-encoding' in request.headers
  // Or Node would give it an empty body in chunks.
  if (!hasBody && /^(POST|PUT|PATCH)$/.test(method!)) headers.push('content-length', '0')
  const onward = send({
    host: '127.0.0.1',
    port: server.loaded!.port,
    agent: server.agent,
    method,
    path,
    headers,
  })
  const endRequest = server.beginRequest()

  onward.on('response', (answer) => {
    const passed = Object.entries(answer.headersDistinct).filter(
      ([name]) => !OF_A_CONNECTION.test(name) && name !== 'transfer-encoding',
    )
    response.writeHead(answer.statusCode!, changeHeaders(Object.fromEntries(passed)))
    if (!answer.headers['content-length']) response.flushHeaders()
    answer.on('error', () => response.destroy()).pipe(response)
  })
  onward.on('error', (error) => {
    // After its answer has begun, it is the answer that tells whether it was cut short.
    if (response.headersSent) return
    void Promise.race([server.ended, delay(CRASH_NEWS_MS)]).then(
      () => response.destroyed || onNoAnswer(error),
    )
  })
  response.on('close', () => {
    if (!response.writableFinished || !onward.writableFinished) onward.destroy()
    // What is left of a refused upload must be read, for the connection to carry another request.
    request.unpipe(onward).resume()
    endRequest()
  })
  // A hook may refuse an upload before any of it has come. `flushHeaders` would encode bytes beyond ASCII twice.
  onward.write(Buffer.alloc(0))
  request.pipe(onward)
}
