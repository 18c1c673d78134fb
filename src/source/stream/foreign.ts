import { asyncPlan } from '../from-async.js'
import { droppedBy } from '../loose.js'
import { Enclosure } from '../runtime/enclosure.js'
import { success } from '../runtime/outcome.js'
import { Source } from '../source.js'
import type { Pulls, StepRunner } from './step-runner.js'

const begun = new WeakSet<object>()

/** Reads an iterable that is not one of Braid's streams. */
export async function* pullForeign<T>(items: AsyncIterable<T> | Iterable<T>, runner: StepRunner): Pulls<T> {
  // What is left of a generator would pass for the whole list.
  if ('next' in items && begun.has(items) && runner.isGathering) {
    throw new TypeError(
      'toArray cannot read a generator or an iterator a second time; give concat an array, or make a new one',
    )
  }
  begun.add(items)
  if (!(Symbol.asyncIterator in items)) {
    for (const item of items) yield success(item)
    return
  }
  const enclosure = new Enclosure(runner.options)
  const iterator = enclosure.surround(() => closableIterator(items))
  // As a step, each pull gets the deadline and can be abandoned.
  const pull = () => new Source(asyncPlan(() => enclosure.surround(() => iterator.next()), {}, false))
  let state: 'idle' | 'pulling' | 'done' = 'idle'
  try {
    for (;;) {
      state = 'pulling'
      const { value: pulled } = await runner.run(pull(), runner.options.maxSilenceMs)
      state = pulled.done ? 'done' : 'idle'
      const dropped = droppedBy(enclosure, pulled.done ? undefined : pulled.value)
      if (dropped) throw dropped
      if (pulled.done) return
      // The stream has taken what was yielded.
      enclosure.awaited?.clear()
      enclosure.writes.length = 0
      const outcome = enclosure.outcomeOf(pulled.value)
      if (!outcome.ok) throw outcome.error
      yield outcome
    }
  } finally {
    enclosure.end(state === 'pulling')
    if (state === 'idle') await closeEnclosed(iterator, runner)
    // A generator closes only after its pending pull, which may never end.
    else if (state === 'pulling') Promise.resolve(iterator.return?.()).catch(() => {})
  }
}

/** A generator's `finally` is the request's code too, and may run a write. */
async function closeEnclosed(iterator: AsyncIterator<unknown>, { options }: StepRunner): Promise<void> {
  const enclosure = new Enclosure(options)
  try {
    await enclosure.surround(() => iterator.return?.())
  } finally {
    enclosure.end(false)
  }
}

/** The iterators of Node's and the web's streams would wait for a pending read before they closed. */
function closableIterator<T>(items: AsyncIterable<T>): AsyncIterator<T> {
  if (items instanceof ReadableStream) {
    const reader = (items as ReadableStream<T>).getReader()
    return {
      next: () => reader.read() as Promise<IteratorResult<T>>,
      return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
    }
  }
  const iterator = items[Symbol.asyncIterator]()
  // By its methods, since the streams of npm's readable-stream are no instances of Node's class.
  const readable = items as { pipe?: unknown; destroy?(): void }
  if (typeof readable.pipe !== 'function' || typeof readable.destroy !== 'function') return iterator
  return {
    next: () => iterator.next(),
    return() {
      readable.destroy!()
      return iterator.return!()
    },
  }
}
