import { destination, type DestinationStream, type Logger, pino } from 'pino'
import { atEndOfTurn } from '../turn.js'

const MEBIBYTE = 1024 * 1024

/** JSON lines, or readable text on a terminal. */
export async function createLogger(level: string): Promise<Logger> {
  const options = { level, base: undefined }
  if (!process.stdout.isTTY) return pino(options, standardOutput())
  const { default: pretty } = await import('pino-pretty')
  return pino(options, pretty({ singleLine: true, sync: true }))
}

/** Asynchronous, so that a slow collector holds no request up; bounded, so that a dead one does not fill memory. */
function standardOutput(): DestinationStream {
  // It makes one write a turn, and at its default of 16 KB each would fall behind a busy service for good.
  const output = destination({ sync: false, maxWrite: MEBIBYTE, maxLength: 16 * MEBIBYTE })
  // A turn's lines go as one, since it measures all that it holds whenever it is given more.
  let lines = ''
  const handOver = () => {
    if (lines) output.write(lines)
    lines = ''
  }
  process.prependListener('exit', handOver)
  return {
    write(line) {
      if (!lines) atEndOfTurn(handOver)
      lines += line
    },
  }
}
