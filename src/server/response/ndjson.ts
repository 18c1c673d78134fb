import type { ServerHttp2Stream } from 'node:http2'
import type { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { NDJSON } from '../request/negotiation.js'
import type { RequestState } from '../request/request-state.js'
import { problemOf } from './problem.js'

export function sendLines(reply: FastifyReply, lines: Readable, idleMs: number): void {
  // In HTTP/2, only the response's stream knows that it is full, and it ends as if complete unless it is given an error.
  const { stream } = reply.raw as { stream?: ServerHttp2Stream }
  const response = stream ?? reply.raw
  // A reader that stops reading would otherwise hold its place for ever.
  response.setTimeout(
    idleMs,
    () => response.writableNeedDrain && response.destroy(stream && new Error('The reader stalled')),
  )
  // No-store, since a later line may be a default. The last header asks nginx not to hold lines back.
  void reply
    .headers({ 'content-type': NDJSON, 'cache-control': 'no-store', 'x-accel-buffering': 'no' })
    .send(lines)
}

/** The last line of a stream that fails after its status has gone. */
export function errorLine(state: RequestState, error: unknown): string {
  return `${JSON.stringify({ error: state.failWith(problemOf(error)) })}\n`
}
