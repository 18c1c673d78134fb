import { copyWithCycles } from '../../util/copy.js'
import { Enclosure } from './enclosure.js'
import type { ScopeOptions } from './options.js'

/** The request whose functions are running right now, if any. */
let running: ScopeOptions | undefined

export function runningRequest(): ScopeOptions | undefined {
  return running
}

/** The request whose code is calling, be that a function of the graph or async code. */
export function callingRequest(): ScopeOptions | undefined {
  return running ?? Enclosure.open()?.options
}

/** Calls `step`. The sources that it makes belong to `request`. */
export function onBehalfOf<Argument, Result>(
  request: ScopeOptions,
  step: (argument: Argument) => Result,
  argument: Argument,
): Result {
  const outer = running
  running = request
  try {
    return step(argument)
  } finally {
    running = outer
  }
}

/**
 * Holds a plain value for a source that is being made. A source made outside a request, as at module level, serves
 * many, so each of them gets a copy. The request that made a source gets the value itself.
 */
export function constant<T>(value: T): () => T {
  if (typeof value !== 'object' || value === null) return () => value
  const maker = callingRequest()
  return () => (maker !== undefined && maker === running ? value : copyWithCycles(value))
}
