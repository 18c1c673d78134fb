import { type Logger, pino, destination } from 'pino'

const MAX_UNWRITTEN_BYTES = 16 * 1024 * 1024

/** JSON lines, or readable text on a terminal. */
export async function createLogger(level: string): Promise<Logger> {
  const options = { level, base: undefined }
  if (process.stdout.isTTY) {
    const { default: pretty } = await import('pino-pretty')
    return pino(options, pretty({ singleLine: true, sync: true }))
  }
  // Asynchronous, so that a slow collector does not hold requests up; bounded, so that a dead one does not fill memory.
  return pino(options, destination({ sync: false, maxLength: MAX_UNWRITTEN_BYTES }))
}
