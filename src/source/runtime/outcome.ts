import { type Failure, type FailureKind, isOutage } from '../failure.js'

/** A failure that a value survived, by taking a default or stale data. */
export interface Degradation {
  readonly kind: FailureKind | 'stale'
  readonly failure: Failure
  /** The outermost named member that holds it. */
  readonly field?: string
}

export interface Success<T> {
  readonly ok: true
  readonly value: T
  readonly degradations: readonly Degradation[]
  /** The whole value is made up, as opposed to holding a default somewhere inside. */
  readonly isDefault: boolean
}

export interface Failed {
  readonly ok: false
  readonly error: unknown
  /** The defaults that led to it, such as a made-up id that was not found. They flag a value that is made of it. */
  readonly degradations: readonly Degradation[]
}

export type Outcome<T> = Success<T> | Failed

export const NO_DEGRADATIONS: readonly Degradation[] = []

export function success<T>(value: T, degradations = NO_DEGRADATIONS, isDefault = false): Success<T> {
  return { ok: true, value, degradations, isDefault }
}

export function failed(error: unknown, degradations = NO_DEGRADATIONS): Failed {
  return { ok: false, error, degradations }
}

/** `outcome`, as one that came about after these defaults. */
export function degraded<T>(outcome: Outcome<T>, earlier: readonly Degradation[]): Outcome<T> {
  if (earlier.length === 0) return outcome
  return { ...outcome, degradations: mergeDegradations(earlier, outcome.degradations) }
}

/** Keeps one of each sort, so that a thousand defaults in a list stay a short report. */
export function mergeDegradations(
  known: readonly Degradation[],
  more: readonly Degradation[],
): readonly Degradation[] {
  if (more.length === 0) return known
  const fresh = more.filter(
    (a) =>
      !known.some(
        (b) => a.kind === b.kind && a.field === b.field && a.failure.upstream === b.failure.upstream,
      ),
  )
  return fresh.length === 0 ? known : [...known, ...fresh]
}

/** The success of a value assembled from `parts`, named by `fields` if it is a record. */
export function assemble<T>(
  value: T,
  parts: readonly Success<unknown>[],
  fields?: readonly string[],
): Success<T> {
  let degradations = NO_DEGRADATIONS
  parts.forEach((part, index) => {
    if (part.degradations.length === 0) return
    const named = part.degradations.map((degradation) => ({ ...degradation, field: fields?.[index] }))
    degradations = mergeDegradations(degradations, named)
  })
  return success(
    value,
    degradations,
    degradations !== NO_DEGRADATIONS && parts.every((part) => part.isDefault),
  )
}

/**
 * The one to name when a field has several. An outage comes first, since asking again may mend it, and any made-up
 * value matters more than a stale one.
 */
export function mainDegradation(degradations: readonly Degradation[]): Degradation | undefined {
  return (
    degradations.find(({ kind }) => isOutage(kind)) ??
    degradations.find(({ kind }) => kind !== 'stale') ??
    degradations[0]
  )
}
