/** Runs `body` with something that takes `teardown` as a test does, so that scripts can use the tests' helpers. */
export async function withCleanup(body) {
  const steps = []
  try {
    return await body({ teardown: (step) => steps.push(step) })
  } finally {
    for (const step of steps.reverse()) await step()
  }
}
