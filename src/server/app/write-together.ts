import { Socket } from 'node:net'
import { isEndOfTurn } from '../../util/turn.js'

type Chunks = Parameters<NonNullable<Socket['_writev']>>[0]
type Written = (error?: Error | null) => void

/**
 * Makes the short responses of one turn go out back to back, once all are made. A system call between each and the
 * next would push the code that makes them out of the processor's caches.
 */
export function writeTogether(socket: Socket): void {
  socket._writev = writeChunks
}

function writeChunks(this: Socket, chunks: Chunks, done: Written): void {
  // That is how Node hands over a whole response: its head and its text as one string, and then an empty one.
  const isWholeResponse = chunks.length === 2 && chunks[1]!.chunk === ''
  // By `nextTick`, which keeps the request's async context for the listeners of the response's end.
  if (isWholeResponse && isEndOfTurn()) process.nextTick(write, this, chunks[0], done)
  else Socket.prototype._writev!.call(this, chunks, done)
}

function write(socket: Socket, { chunk, encoding }: Chunks[number], done: Written): void {
  socket._write(chunk, encoding, (error) => process.nextTick(done, error))
}
