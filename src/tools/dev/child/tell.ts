import type { FromChild } from '../messages.js'

/** Sends to the supervisor. If that has gone, the watchdog is about to end this process. */
export function tell(message: FromChild, onSent: () => void = () => {}): void {
  process.send!(message, onSent)
}
