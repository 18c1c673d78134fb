import type { Logger } from 'pino'
import { Enclosure } from '../source/runtime/enclosure.js'
import { messageOf } from '../util/misuse.js'

/** Any caller can make an async route's steps reject by leaving, which must not end the process. */
export function containLeaks(log: Logger): void {
  process.on('unhandledRejection', (reason) => {
    const request = Enclosure.takeLeak(reason)
    if (request) {
      const fields = { requestId: request.writes?.requestId, cause: messageOf(reason) }
      log.error(fields, 'an async route started a promise that was rejected before anything awaited it')
    } else if (process.listenerCount('unhandledRejection') === 1) throw reason
  })
}
