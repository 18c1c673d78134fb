let steps: (() => void)[] = []

/**
 * Runs `step`, which must not throw, once this turn of the event loop has read all its sockets.
 *
 * Taking every request through one stage before the next keeps that stage's code in the processor's caches, and
 * sends the answers back to back. It is much faster than taking each through all stages, and waits for nothing.
 */
export function atEndOfTurn(step: () => void): void {
  if (steps.push(step) === 1) setImmediate(flush)
}

function flush(): void {
  // Steps that are added on the way form the next stage.
  for (const step of steps) step()
  steps = []
}
