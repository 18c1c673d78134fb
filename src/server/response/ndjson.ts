import type { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { NDJSON } from '../request/negotiation.js'
import type { RequestState } from '../request/request-state.js'
import { cutOffIfStalled } from './cut-off.js'
import { problemOf } from './problem.js'

export function sendLines(reply: FastifyReply, lines: Readable, idleMs: number): void {
  cutOffIfStalled(reply, idleMs)
  // No-store, since a later line may be a default. The last header asks nginx not to hold lines back.
  void reply
    .headers({ 'content-type': NDJSON, 'cache-control': 'no-store', 'x-accel-buffering': 'no' })
    .send(lines)
}

/** The last line of a stream that fails after its status has gone. */
export function errorLine(state: RequestState, error: unknown): string {
  return `{"error":${state.failWith(problemOf(error))}}\n`
}
