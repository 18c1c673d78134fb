import type { Definition } from '../../server/route.js'
import type { TracedCall } from '../trace.js'
import { STAND_INS } from './stand-ins.js'
import { isProblem, type OperationRow, type RouteTable } from './table.js'
import type { Trial, Trials } from './trials.js'

const ITEMS = 3
const MORE_ITEMS = 5
const WAYS = [
  { name: 'outage', kind: 'unavailable', words: 'outage' },
  { name: 'notFound', kind: 'not-found', words: 'not-found' },
] as const

export interface CheckedRoute {
  readonly table: RouteTable
  /** What a reader should know of how far the table holds. */
  readonly notes: readonly string[]
}

/** An operation to fail, and what must fail beside it for it to be called at all. */
interface Target {
  readonly failing: Trial['failing']
  readonly onlyAfter?: string
}

export async function checkRoute(route: Definition, trials: Trials): Promise<CheckedRoute> {
  const { trial, healthy } = await findHealthy(route, trials)
  const counts = countsOf(healthy.calls)
  const moreCounts = countsOf((await trials.run({ ...trial, items: MORE_ITEMS })).calls)
  const notes = new Set(healthy.caveats)
  if (isProblem(healthy.outcome)) {
    notes.add(`On mock data it fails even when nothing else does: ${healthy.cause}`)
  }

  // It grows while it is read, as failures lead to fallbacks.
  const targets = new Map<string, Target>([...counts.keys()].map((label) => [label, { failing: new Map() }]))
  const operations: Record<string, OperationRow> = {}
  for (const [label, { failing: others, onlyAfter }] of targets) {
    const outcomes = []
    for (const { name, kind, words } of WAYS) {
      const failing = new Map(others).set(label, kind)
      const result = await trials.run({ ...trial, failing })
      outcomes.push([name, result.outcome])
      for (const caveat of result.caveats) notes.add(caveat)
      if (result.outcome.status === 500) notes.add(`With ${label} failing as ${kind}: ${result.cause}`)
      for (const found of countsOf(result.calls).keys()) {
        const cause = [onlyAfter ?? [], `${label} ${words}`].flat().join(' and ')
        if (!targets.has(found)) targets.set(found, { failing, onlyAfter: cause })
      }
    }
    const calls = counts.get(label) ?? 0
    const isPerItem = calls > 0 && (moreCounts.get(label) ?? 0) > calls
    operations[label] = {
      calls,
      ...(isPerItem && { perItem: trials.batched.has(label) ? 'has a batch form' : 'no batch form' }),
      ...(onlyAfter && { onlyAfter }),
      ...(Object.fromEntries(outcomes) as Pick<OperationRow, 'outage' | 'notFound'>),
    }
  }
  return {
    table: { healthy: healthy.outcome, longestChain: longestChainOf(healthy.calls), operations },
    notes: [...notes],
  }
}

/** The first inputs with which the route succeeds; failing that, those with which it gets furthest. */
async function findHealthy(route: Definition, trials: Trials) {
  const tried = []
  for (const isSpare of [false, true]) {
    for (const standIn of STAND_INS) {
      const trial: Trial = { route, items: ITEMS, isSpare, standIn, failing: new Map() }
      const healthy = await trials.run(trial)
      if (!isProblem(healthy.outcome)) return { trial, healthy }
      tried.push({ trial, healthy })
    }
  }
  return tried.reduce((best, one) => (one.healthy.calls.length > best.healthy.calls.length ? one : best))
}

const labelOf = ({ upstream, operation }: TracedCall) => `${upstream}.${operation}`

function countsOf(calls: readonly TracedCall[]): Map<string, number> {
  const counts = new Map<string, number>()
  for (const label of calls.map(labelOf)) counts.set(label, (counts.get(label) ?? 0) + 1)
  return counts
}

function longestChainOf(calls: readonly TracedCall[]): string[] {
  const chains: string[][] = []
  for (const call of calls) {
    chains.push([...(call.after === undefined ? [] : chains[call.after]!), labelOf(call)])
  }
  return chains.reduce((longest, chain) => (chain.length > longest.length ? chain : longest), [])
}
