import type { FailureKind } from '../../source/failure.js'
import type { TracedCall } from '../trace.js'
import type { Fault, Trial, TrialResult } from './trials.js'

/** Of an operation's calls, or of guards that are alike, this many are failed alone. */
export const MAX_CALLS_ALONE = 10

/** A trial in which an operation is called or a guard is asked, and what it takes beyond the usual for that. */
export interface Setting {
  readonly trial: Trial
  readonly result: TrialResult
  readonly only?: string
}

/** One more thing that goes wrong: a call fails, or the guard with this `nth` refuses. */
export interface Change {
  readonly fault?: Fault
  readonly refuses?: number
}

/** Runs a setting's trial again with a change, which `cause` puts into words. */
export type Vary = (setting: Setting, change: Change, cause: string) => Promise<TrialResult>

export const REFUSED = 'refused'

const WORDS: Partial<Record<FailureKind, string>> = { unavailable: 'outage', rejected: REFUSED }

export function nameOf({ kind, nth }: Fault): string {
  const word = WORDS[kind] ?? kind
  return nth ? `${word} ${kind === 'rejected' ? 'on' : 'of'} call ${nth} alone` : word
}

/** Whether it takes the refusal of a write or by a guard to reach a setting with this `only`. */
export function followsRefusal(only: string): boolean {
  return only.includes(` ${REFUSED}`)
}

export function countsOf(calls: readonly TracedCall[]): Map<string, number> {
  const counts = new Map<string, number>()
  for (const { label } of calls) counts.set(label, (counts.get(label) ?? 0) + 1)
  return counts
}
