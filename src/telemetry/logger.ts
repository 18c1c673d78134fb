import { destination, type DestinationStream, type Logger, pino } from 'pino'

const MEBIBYTE = 1024 * 1024
const GATHER_MS = 25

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
  // Lines go in bundles: each write wakes a thread, and it measures all that it holds whenever it is given more.
  let lines = ''
  const handOver = () => {
    if (lines) output.write(lines)
    lines = ''
  }
  process.prependListener('exit', handOver)
  return {
    write(line) {
      if (!lines) setTimeout(handOver, GATHER_MS)
      lines += line
    },
  }
}
