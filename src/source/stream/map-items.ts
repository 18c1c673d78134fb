import { type Outcome, type Success, success } from '../runtime/outcome.js'
import { Effect, plan, settled } from '../runtime/plan.js'
import { Source } from '../source.js'
import type { Pulls, StepRunner } from './step-runner.js'

export type Change = (item: unknown) => unknown

interface Progress {
  readonly item: Success<unknown>
  readonly left: readonly Change[]
}

/** Takes each item through `changes`, a step for each. */
export async function* mapItems(
  items: Pulls<unknown>,
  changes: readonly Change[],
  runner: StepRunner,
): Pulls<unknown> {
  for await (const item of items) {
    let progress: Progress = { item, left: changes }
    while (progress.left.length > 0) progress = (await runner.run(nextStep(progress))).value
    yield progress.item
  }
}

/** Makes the next change. If that writes, the rest are made in the same step, so that they are seen through with it. */
function nextStep({ item, left: [change, ...rest] }: Progress): Source<Progress> {
  const changed = new Source(settled(item)).flatMap(change!)
  let finished: Source<unknown> | undefined
  return new Source(
    plan(Effect.MayWrite, (task) => {
      const report = (outcome: Outcome<unknown>, left: Change[]) =>
        task.settle(outcome.ok ? success({ item: outcome, left }) : outcome)
      task.watch(Source.planOf(changed), (outcome) => {
        if (!task.scope.hasWritten) return report(outcome, rest)
        finished ??= rest.reduce<Source<unknown>>((source, next) => source.flatMap(next), changed)
        task.watch(Source.planOf(finished), (last) => report(last, []))
      })
    }),
  )
}
