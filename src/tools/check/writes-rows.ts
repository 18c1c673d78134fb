import type { FailureKind } from '../../source/failure.js'
import { mayHaveWritten, type WriteOutcome } from '../../source/runtime/write.js'
import { labelOf } from './labels.js'
import { MAX_CALLS_ALONE, nameOf, type Setting, type Vary } from './setting.js'
import type { WritesRow } from './table.js'
import type { Fault, TrialResult } from './trials.js'

/** A refused write is surely not made, and one that has timed out may be. */
const WRITE_FAULTS: readonly FailureKind[] = ['rejected', 'unavailable', 'timeout']

/** Fails the operation's calls, and gives what each failure leaves written. A read is listed only if it leaves something. */
export async function writesRowsOf(
  label: string,
  setting: Setting,
  vary: Vary,
): Promise<Record<string, WritesRow>> {
  const calls = setting.result.calls.filter((call) => call.label === label)
  const isWrite = calls.some((call) => call.isWrite)
  // One operation may make a debit, a credit and the refund, so each of several calls is failed alone.
  const nths = calls.length > 1 ? calls.slice(0, MAX_CALLS_ALONE).map((_, index) => index + 1) : [undefined]
  const kinds = isWrite ? WRITE_FAULTS : (['unavailable'] as const)
  const rows: Record<string, WritesRow> = {}
  for (const fault of nths.flatMap((nth) => kinds.map((kind): Fault => ({ label, kind, nth })))) {
    const failure = `${label} ${nameOf(fault)}`
    const result = await vary(setting, { fault }, failure)
    // An endless stream is left at no certain write.
    if (!result.hasEnded || !(isWrite || mayHaveWritten(result.writes))) continue
    rows[setting.only ? `${failure}, ${setting.only}` : failure] = rowOf(result)
  }
  return rows
}

function rowOf({ outcome: { status, endsIn }, writes, undos }: TrialResult): WritesRow {
  const labelsOf = (wanted: WriteOutcome) =>
    writes
      .filter(({ outcome }) => outcome === wanted)
      .map(
        ({ upstream, operation, count }) =>
          `${labelOf(upstream, operation)}${count ? ` (${count} times)` : ''}`,
      )
  const lists = { made: labelsOf('made'), unknown: labelsOf('unknown'), undone: labelsOf('undone'), undos }
  return {
    status: endsIn === undefined ? status : endsIn,
    ...Object.fromEntries(Object.entries(lists).filter(([, labels]) => labels.length > 0)),
  }
}
