import type { JsonSchema } from '../../schema/json-schema.js'
import { compileShape, conform, type Shape } from '../../schema/shape.js'
import { Failure, type FieldFailure, groupFailures, isOutage } from '../../source/failure.js'
import { expectRecord } from '../../source/members.js'
import { type Degradation, failed, type Outcome, success } from '../../source/runtime/outcome.js'
import { Effect, plan, type Plan, type Selection } from '../../source/runtime/plan.js'
import { Source } from '../../source/source.js'
import type { FieldReport } from '../../telemetry/report.js'
import { onlyDefaultsProblem } from './problem.js'
import { trim } from '../request/selection.js'

/** The fields of a DTO, in its order. */
export type Dto = ReadonlyMap<
  string,
  { readonly shape: Shape; readonly isRequired: boolean; readonly token: string }
>

export interface Field extends FieldReport {
  /** Its name as it stands in a header. */
  readonly token: string
  /** What the answer shows: stripped to the DTO and the selection. Unset for a field that it does not show. */
  shown: unknown
}

export interface Gathering {
  readonly dto: Dto
  readonly selection: Selection
  readonly began: number
  /** Gains an entry for each field that runs. */
  readonly fields: Field[]
  /** Called as each field gets its value. */
  readonly onField: ((field: Field) => void) | undefined
}

export function compileDto({ properties = {}, required = [] }: JsonSchema): Dto {
  return new Map(
    Object.entries(properties).map(([name, schema]) => [
      name,
      { shape: compileShape(schema), isRequired: required.includes(name), token: tokenOf(name) },
    ]),
  )
}

/** Runs the fields of the record that `build` returns. Like a zip, but each field is timed and reported alone. */
export function gather(
  build: () => unknown,
  { dto, selection, began, fields, onField }: Gathering,
): Plan<void> {
  return plan(Effect.ReadOnly, (task) => {
    const record = expectRecord(build())
    const finish = () => task.settle(conclude(fields))
    let pending = 0
    let hasFailed = false

    function start(name: string, declared: ReturnType<Dto['get']>) {
      if (record[name] === undefined && !declared?.isRequired) return
      const member = Source.planOf(record[name])
      const isShown = declared !== undefined && (!selection || selection.has(name))
      if (declared && !isShown && task.scope.maySkip(member)) return
      const wanted = selection?.get(name)
      const field: Field = {
        name,
        token: declared?.token ?? tokenOf(name),
        outcome: undefined,
        ms: 0,
        shown: undefined,
      }
      fields.push(field)
      pending++
      const listener = (outcome: Outcome<unknown>) => {
        if (outcome.ok && isShown && (outcome.value !== undefined || declared.isRequired)) {
          // A part was never fetched whole, so it cannot be checked whole.
          field.shown = wanted
            ? trim(declared.shape.normalize(outcome.value), wanted)
            : conform(declared.shape, outcome.value, name)
        }
        field.outcome = outcome
        field.ms = performance.now() - began
        hasFailed ||= !outcome.ok
        // Not at once, so that fields which fail together are reported together.
        if (hasFailed) return task.scope.whenQuiet(finish)
        onField?.(field)
        if (--pending === 0) finish()
      }
      task.watch(member, listener, wanted)
    }

    dto.forEach((declared, name) => start(name, declared))
    for (const name in record) if (!dto.has(name) && record[name] instanceof Source) start(name, undefined)
    if (pending === 0) finish()
  })
}

const COMPLETE = success(undefined)

function conclude(fields: readonly Field[]): Outcome<void> {
  const failures: FieldFailure[] = []
  let onlyDefaults = true
  for (const { name, outcome } of fields) {
    if (outcome?.ok) onlyDefaults &&= outcome.isDefault
    else if (outcome?.error instanceof Failure) failures.push({ field: name, failure: outcome.error })
    else if (outcome) return outcome
  }
  if (failures.length > 0) return failed(groupFailures(failures))
  const problem = onlyDefaults && refuseOnlyDefaults(fields.flatMap(degradationsOf))
  return problem ? failed(problem) : COMPLETE
}

function degradationsOf({ name, outcome }: Field): Degradation[] {
  return outcome?.ok ? outcome.degradations.map((degradation) => ({ ...degradation, field: name })) : []
}

/** The problem for an answer made of defaults alone, if an outage is among their causes. */
export function refuseOnlyDefaults(degradations: readonly Degradation[]) {
  if (!degradations.some(({ kind }) => isOutage(kind))) return undefined
  return onlyDefaultsProblem(
    groupFailures(degradations.map(({ field = 'item', failure }) => ({ field, failure }))),
  )
}

function tokenOf(name: string): string {
  return encodeURIComponent(name).replace(/[()]/g, '_')
}
