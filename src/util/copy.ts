/**
 * A deep copy of the plain objects and arrays in `value`, for data that outlives one request.
 * Instances of classes are kept as they are, which a general cloning library would not do.
 */
export function deepCopy<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map(deepCopy) as T
  if (Object.getPrototypeOf(value) !== Object.prototype) return value
  const copy = { ...value } as Record<string, unknown>
  for (const key in copy) if (typeof copy[key] === 'object') copy[key] = deepCopy(copy[key])
  return copy as T
}
