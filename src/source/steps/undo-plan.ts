import { type Deeds, deedsUnder, type StepRecord } from '../runtime/deeds.js'
import type { Outcome } from '../runtime/outcome.js'
import type { Task } from '../runtime/task.js'
import { isMade, type Write } from '../runtime/write.js'

// Decides what may be undone. A refund beside a credit that stands would create money, so when in doubt nothing is.

/** A step with the writes that it led to. */
interface Surveyed {
  readonly step: StepRecord
  readonly all: readonly Write[]
}

export interface Survey {
  /** With the steps that nested functions have handed on. */
  readonly steps: Surveyed[]
  readonly writes: Write[]
  /** A chain of writes that has outlived its step, as one does after a `timeout`. */
  running: Task<unknown> | undefined
}

export interface Undo {
  readonly step: StepRecord
  /** The writes that it takes back. */
  readonly writes: readonly Write[]
}

/** What `task` and all that it waited for have written. */
export function survey(task: Task<unknown> | undefined): Survey {
  const { deeds, running } = deedsUnder(task)
  const found: Survey = { steps: [], writes: [], running }
  for (const one of deeds) {
    for (const write of one.writes) found.writes.push(write)
    addSteps(found, one)
  }
  return { ...found, writes: [...new Set(found.writes)] }
}

/** The same for a function that has just thrown, whose own steps are still to be undone. */
export function surveyOfThrown({ deeds }: Task<unknown>): Survey {
  const found: Survey = { steps: [], writes: [...deeds!.writes], running: undefined }
  addSteps(found, { ...deeds!, hasThrown: false })
  return { ...found, writes: [...new Set(found.writes)] }
}

function addSteps(found: Survey, { steps = [], hasThrown }: Deeds): void {
  for (const step of steps) {
    const inner = survey(step.task)
    found.running ??= inner.running
    for (const write of inner.writes) found.writes.push(write)
    if (hasThrown) continue
    for (const nested of inner.steps) found.steps.push(nested)
    found.steps.push({ step, all: inner.writes })
  }
}

/** The undos to run, in order, and why the other writes stay, if any do. */
export function planUndos(
  { steps, writes }: Survey,
  ofRequest: readonly Write[],
): { undos: Undo[]; obstacle: string } {
  const covered = new Set<Write>()
  const candidates: Undo[] = []
  for (const surveyed of steps.toSorted((a, b) => a.step.endedAt - b.step.endedAt)) {
    const { step, all } = surveyed
    const fresh = all.filter((write) => !covered.has(write) && !write.isHarmless)
    // Two steps that share a write, or of which one is nested in the other, must not both take it back.
    const isRepeat = all.some((write) => covered.has(write)) && !fresh.some(isMade)
    if (step.undo === null) for (const write of fresh) write.isHarmless = true
    else if (
      step.undo &&
      !isRepeat &&
      !candidates.some((undo) => undo.step === step) &&
      hasSucceeded(surveyed)
    ) {
      for (const write of fresh) covered.add(write)
      candidates.push({ step, writes: fresh.filter(isMade) })
    }
  }

  const weighty = writes.filter(({ isHarmless }) => !isHarmless)
  // Beyond the function, only a write that has ended counts. One in flight, or being undone, is another's work.
  const others = ofRequest.filter(
    (write) => write.endedAt && !write.isHarmless && !write.hasUndo && !write.isUndo,
  )
  if ([...weighty, ...others].some(({ outcome }) => outcome === 'unknown')) {
    return { undos: [], obstacle: 'the outcome of a write is unknown' }
  }
  // A step that began before a standing write had ended is spared. It then stands too, and spares others in its turn.
  const standing = weighty.filter((write) => isMade(write) && !covered.has(write))
  let line = lastEndOf(standing)
  for (const { step, writes: own } of candidates.toSorted((a, b) => a.step.beganAt - b.step.beganAt)) {
    if (step.beganAt < line) line = Math.max(line, step.endedAt, lastEndOf(own))
  }
  return {
    undos: candidates.filter(({ step }) => step.beganAt > line).reverse(),
    obstacle: 'a write has no undo, or was made though its step did not succeed',
  }
}

function lastEndOf(writes: readonly Write[]): number {
  return writes.reduce((latest, { endedAt }) => Math.max(latest, endedAt!), 0)
}

/** A step that took a fallback for a write that failed, or in place of one, has nothing that its undo could take back. */
function hasSucceeded({ step, all }: Surveyed): boolean {
  const outcome = step.task?.outcome
  if (!outcome?.ok) return false
  const writes = all.filter(({ isHarmless }) => !isHarmless)
  return tookFallback(outcome)
    ? writes.length > 0 && writes.every(isMade)
    : writes.length === 0 || writes.some(isMade)
}

export function tookFallback({ degradations }: Outcome<unknown>): boolean {
  return degradations.some(({ kind }) => kind !== 'stale')
}
