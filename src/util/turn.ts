const MAX_ACCEPTING_MS = 10

let steps: (() => void)[] = []
let hasAccepted = false
/** While steps wait for connections to be accepted: when they will wait no longer. */
let acceptsUntil: number | undefined

/**
 * Runs `step`, which must not throw, once this turn of the event loop has read all its sockets.
 *
 * Taking every request through one stage before the next keeps that stage's code in the processor's caches, and
 * sends the answers back to back. It is much faster than taking each through all stages, and waits for nothing.
 */
export function atEndOfTurn(step: () => void): void {
  if (steps.push(step) === 1) setImmediate(flush)
}

/**
 * Node accepts one connection a turn, and a turn under load takes tens of milliseconds, so the last of a burst would
 * wait for seconds. After a turn that accepted one, the steps are put off, and short turns accept the rest.
 */
export function noteConnection(): void {
  hasAccepted = true
}

function flush(): void {
  const mayHaveMore = hasAccepted
  hasAccepted = false
  if (mayHaveMore && performance.now() < (acceptsUntil ??= performance.now() + MAX_ACCEPTING_MS)) {
    return void setImmediate(flush)
  }
  acceptsUntil = undefined
  // Steps that are added on the way form the next stage.
  for (const step of steps) step()
  steps = []
}
