export const MAX_TIMER_MS = 2 ** 31 - 1

/** Names a wrong argument without printing data that it may hold. */
export function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value === 'function') return 'a function'
  if (typeof value !== 'object' || value === null) return String(value)
  return `an instance of ${value.constructor?.name ?? 'Object'}`
}

/** Like `describe`, for a value of the route's, whose text may be a secret. */
export function describeData(value: unknown): string {
  return typeof value === 'string' ? 'a string' : describe(value)
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

export function expectFunction(user: string, value: unknown): void {
  if (typeof value !== 'function') {
    throw new TypeError(`${user} expects a function; received ${describe(value)}`)
  }
}

export function expectWholeNumber(user: string, value: number): void {
  if (!Number.isInteger(value) || value < 1 || value > MAX_TIMER_MS) {
    throw new TypeError(
      `${user} expects a whole number from 1 to ${MAX_TIMER_MS}; received ${describe(value)}`,
    )
  }
}

/** Runs `declare`, and puts the name of what is being declared before any complaint. */
export function declaring<T>(owner: string, declare: () => T): T {
  try {
    return declare()
  } catch (error) {
    throw new TypeError(`${owner}: ${messageOf(error)}`, {
      cause: error,
    })
  }
}

/** A promise is already running and cannot be cancelled, and its rejection would go unheard. */
export function expectNoPromise(user: string, value: unknown): void {
  if (!(value instanceof Promise)) return
  value.catch(() => {})
  throw new TypeError(
    `${user} cannot take a promise; wrap async work as steps(async (step) => …), or as source((signal) => …) if it runs no source`,
  )
}
