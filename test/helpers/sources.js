import { setImmediate } from 'node:timers/promises'
import FakeTimers from '@sinonjs/fake-timers'
import { source } from 'braid-bff'
import { STANDALONE } from '#dist/src/source/runtime/options.js'
import { Scope } from '#dist/src/source/runtime/scope.js'
import { Source } from '#dist/src/source/source.js'

/** Lets every promise that can settle do so. */
export const flush = () => setImmediate()

/** A source that the test settles by hand. */
export function manual(options) {
  const hand = { runs: 0, signal: undefined }
  hand.source = source(
    (signal) =>
      new Promise((resolve, reject) => {
        hand.runs++
        hand.signal = signal
        hand.resolve = (value) => (resolve(value), flush())
        hand.reject = (error) => (reject(error), flush())
      }),
    options,
  )
  return hand
}

/** Runs a source in a scope of its own, and shows its outcome as soon as there is one. */
export function start(subject, { limits, ...options } = {}) {
  const running = { outcome: undefined }
  const scope = new Scope({ ...STANDALONE, ...options, limits: { ...STANDALONE.limits, ...limits } })
  const owner = scope.run(Source.planOf(subject), (outcome) => (running.outcome = outcome))
  return Object.assign(running, { cancel: () => owner.cancel() })
}

export function installClock() {
  return FakeTimers.install({ toFake: ['setTimeout', 'clearTimeout', 'performance', 'Date'] })
}

/** Runs `body` on mock time, which is put back before tap next needs a timer. */
export const onMockTime = (body) => async (t) => {
  const clock = installClock()
  try {
    await body(t, clock)
  } finally {
    clock.uninstall()
  }
}

export async function collect(iterable) {
  const items = []
  for await (const item of iterable) items.push(item)
  return items
}
