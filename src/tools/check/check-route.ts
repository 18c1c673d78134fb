import type { Definition } from '../../server/route.js'
import { OUTAGES } from '../../source/failure.js'
import { memoized } from '../../util/memoized.js'
import type { TracedCall } from '../trace.js'
import { STAND_INS } from './stand-ins.js'
import {
  finalStatusOf,
  inWords,
  isProblem,
  type OperationRow,
  type Outcome,
  type RouteTable,
} from './table.js'
import type { Fault, Trial, TrialResult, Trials } from './trials.js'

const ITEMS = 3
const MORE_ITEMS = 5
/** Of an operation's calls, this many are also failed alone. */
const MAX_CALLS_ALONE = 10

export interface CheckedRoute {
  readonly table: RouteTable
  /** What a reader should know of how far the table holds. */
  readonly notes: readonly string[]
}

/** A trial in which an operation is called, and what it takes beyond the usual for that. */
interface Setting {
  readonly trial: Trial
  readonly result: TrialResult
  readonly only?: string
}

export function checkRoute(route: Definition, trials: Trials): Promise<CheckedRoute> {
  return new RouteCheck(trials).run(route)
}

class RouteCheck {
  readonly #trials: Trials
  readonly #notes = new Set<string>()
  /** By operation. It grows while it is read, as failures lead to fallbacks. */
  readonly #settings = new Map<string, Setting>()
  /** Most of a route's operations share one trial. */
  readonly #withLongerLists = memoized((trial: Trial) => this.#trials.run({ ...trial, items: MORE_ITEMS }))

  constructor(trials: Trials) {
    this.#trials = trials
  }

  async run(route: Definition): Promise<CheckedRoute> {
    const [full, spare] = [await this.#findHealthy(route, false), await this.#findHealthy(route, true)]
    const usual = progressOf(spare) > progressOf(full) ? spare : full
    const { outcome, calls, cause } = usual.result
    this.#learnFrom(usual)
    if (usual === full) this.#learnFrom({ ...spare, only: 'with no optional input' })
    if (isProblem(outcome)) {
      this.#notes.add(`On mock data it fails even when nothing else does: ${cause}`)
      this.#notes.add(
        "What follows that failure is not checked. Where an upstream's value is the cause, examples in its schema can lead it past.",
      )
    }

    const counts = countsOf(calls)
    const operations: Record<string, OperationRow> = {}
    for (const [label, setting] of this.#settings) {
      operations[label] = { calls: counts.get(label) ?? 0, ...(await this.#rowOf(label, setting)) }
    }
    return {
      table: { healthy: outcome, longestChain: longestChainOf(calls), operations },
      notes: [...this.#notes],
    }
  }

  /** With the first stand-in that lets the route succeed; failing that, the one with which it gets furthest. */
  async #findHealthy(route: Definition, isSpare: boolean): Promise<Setting> {
    let best: Setting | undefined
    for (const standIn of STAND_INS) {
      const trial: Trial = { route, items: ITEMS, isSpare, standIn, faults: [] }
      const setting = { trial, result: await this.#trials.run(trial) }
      if (!best || progressOf(setting) > progressOf(best)) best = setting
      if (!isProblem(best.result.outcome)) break
    }
    return best!
  }

  #learnFrom(setting: Setting): void {
    for (const caveat of setting.result.caveats) this.#notes.add(caveat)
    for (const label of countsOf(setting.result.calls).keys()) {
      if (!this.#settings.has(label)) this.#settings.set(label, setting)
    }
  }

  async #rowOf(label: string, setting: Setting): Promise<Omit<OperationRow, 'calls'>> {
    const count = countsOf(setting.result.calls).get(label)!
    const longer = await this.#withLongerLists(setting.trial)
    const isPerItem = (countsOf(longer.calls).get(label) ?? 0) > count
    const outage = await this.#fail(setting, { label, kind: 'unavailable' })
    const notFound = await this.#fail(setting, { label, kind: 'not-found' })

    const but: Record<string, Outcome> = {}
    const others: Fault[] = OUTAGES.filter((kind) => kind !== 'unavailable').map((kind) => ({ label, kind }))
    for (let nth = 1; count > 1 && nth <= Math.min(count, MAX_CALLS_ALONE); nth++) {
      others.push({ label, kind: 'unavailable', nth }, { label, kind: 'not-found', nth })
    }
    for (const fault of others) {
      const outcome = await this.#fail(setting, fault)
      if (gistOf(outcome) !== gistOf(fault.kind === 'not-found' ? notFound : outage)) {
        but[nameOf(fault)] = outcome
      }
    }
    return {
      ...(isPerItem && { perItem: this.#trials.batched.has(label) ? 'has a batch form' : 'no batch form' }),
      ...(setting.only && { only: setting.only }),
      outage,
      notFound,
      ...(Object.keys(but).length > 0 && { but }),
    }
  }

  async #fail({ trial: before, result: unharmed, only }: Setting, fault: Fault): Promise<Outcome> {
    const trial = { ...before, faults: [...before.faults, fault] }
    const result = await this.#trials.run(trial)
    const cause = `${fault.label} ${nameOf(fault)}`
    this.#learnFrom({ trial, result, only: `${only ? `${only}, ` : ''}after ${cause}` })
    if (result.outcome.status === 500 && unharmed.outcome.status !== 500) {
      this.#notes.add(`A failure of ${fault.label} leads to a bug: ${result.cause}`)
    }
    // An endless stream is left at no certain call.
    const [usual, now] = [countsOf(unharmed.calls), countsOf(unharmed.hasEnded ? result.calls : [])]
    const alsoCalls = [...now.keys()].filter((label) => now.get(label)! > (usual.get(label) ?? 0))
    return { ...result.outcome, ...(alsoCalls.length > 0 && { alsoCalls }) }
  }
}

function nameOf({ kind, nth }: Fault): string {
  return `${kind === 'unavailable' ? 'outage' : kind}${nth ? ` of call ${nth} alone` : ''}`
}

/** Each kind of outage has a status of its own, and a stream tells of one in its status or in its last line. */
function gistOf(outcome: Outcome): string {
  const status = finalStatusOf(outcome)
  if (!isProblem(outcome)) return inWords(outcome)
  return inWords({ status: status > 500 ? 502 : status, alsoCalls: outcome.alsoCalls })
}

function progressOf({ result: { outcome, calls } }: Setting): number {
  return isProblem(outcome) ? calls.length + (outcome.status === 500 ? 0 : 0.5) : Infinity
}

function countsOf(calls: readonly TracedCall[]): Map<string, number> {
  const counts = new Map<string, number>()
  for (const { label } of calls) counts.set(label, (counts.get(label) ?? 0) + 1)
  return counts
}

function longestChainOf(calls: readonly TracedCall[]): string[] {
  const chains: string[][] = []
  for (const call of calls) {
    chains.push([...(call.after === undefined ? [] : chains[call.after]!), call.label])
  }
  return chains.reduce((longest, chain) => (chain.length > longest.length ? chain : longest), [])
}
