import type { ServerHttp2Stream } from 'node:http2'
import type { FastifyReply } from 'fastify'

// In HTTP/2, only the response's stream knows that it is full, and it ends as if complete unless it is given an error.
const streamOf = ({ raw }: FastifyReply) => (raw as { stream?: ServerHttp2Stream }).stream

/** Ends an answer that has begun, so that its reader cannot take it for complete. */
export function cutOff(reply: FastifyReply, why: string): void {
  const stream = streamOf(reply)
  if (stream) return void stream.destroy(new Error(why))
  // In HTTP/1.0 a body may end with its connection, so only a reset tells. Node cannot reset one under TLS or on a pipe.
  const { socket, httpVersion } = reply.request.raw
  if (httpVersion === '1.0' && socket.remotePort && !('encrypted' in socket)) socket.resetAndDestroy()
  reply.raw.destroy()
}

/** A reader that stops reading would otherwise hold its place for ever. */
export function cutOffIfStalled(reply: FastifyReply, idleMs: number): void {
  const response = streamOf(reply) ?? reply.raw
  response.setTimeout(idleMs, () => response.writableNeedDrain && cutOff(reply, 'The reader stalled'))
}
