/** The writes of a transfer, in the order of their chain, and how many of each it makes. */
const CHAIN = [
  ['debit', 1],
  ['credit', 1],
  ['fee', 2],
]

/** What the upstreams themselves saw of each request to the bank's routes, by which its answer is judged. */
export class Ledger {
  #requests = new Map()

  #of(requestId) {
    if (!this.#requests.has(requestId)) this.#requests.set(requestId, { gates: [], writes: [], failures: [] })
    return this.#requests.get(requestId)
  }

  gateOpened(requestId, gate) {
    this.#of(requestId).gates.push(gate)
  }

  writeArrived(requestId, operation, key, isMade) {
    this.#of(requestId).writes.push({ operation, key, isMade })
  }

  /** From Braid's log: the only trace of a write that never reached its upstream. */
  writeFailed({ requestId, operation, outcome }) {
    if (CHAIN.some(([name]) => name === operation)) this.#of(requestId).failures.push({ operation, outcome })
  }

  /** Throws if the answer shows a field whose guards the gate did not let through. Keeps what it says of writes. */
  answered({ requestId, guards }, { status, headers, body, lines }) {
    const record = this.#of(requestId)
    const problem = status === 200 ? lines?.at(-1).error : body
    const shown = lines?.flatMap(({ field }) => field ?? []) ?? (problem ? [] : Object.keys(body))
    const unguarded = shown.find((name) => guards[name]?.some((gate) => !record.gates.includes(gate)))
    if (unguarded) throw new Error(`${unguarded} went out past its guard`)
    const isDone = !problem && 'fees' in guards
    record.answer = {
      isDone,
      told: problem && (problem.writes ?? []),
      invitesRetry: 'retry-after' in headers,
    }
  }

  /** Once all is at rest: the faults, and how many chains came to each end. */
  audit() {
    const faults = []
    const chains = { completed: 0, 'completed with no success answered': 0, 'stopped by a failure': 0 }
    for (const [requestId, record] of this.#requests) {
      const fault = faultOfChain(record) ?? faultOfAnswer(record)
      if (fault) faults.push(`${fault}: ${requestId} ${JSON.stringify(record)}`)
      else if (record.failures.length > 0) chains['stopped by a failure']++
      else if (record.writes.length > 0) {
        chains[record.answer?.isDone ? 'completed' : 'completed with no success answered']++
      }
    }
    return { faults, chains }
  }
}

const named = (list, name) => list.filter(({ operation }) => operation === name)
const countMade = (writes, name) => named(writes, name).filter(({ isMade }) => isMade).length

function faultOfChain({ gates, writes, failures }) {
  if (writes.length > 0 && gates.length === 0) return 'a write was made past its guard'
  let isDue = writes.length + failures.length > 0
  for (const [name, count] of CHAIN) {
    const [arrived, failed] = [named(writes, name), named(failures, name)]
    if (arrived.length > count) return `a ${name} was repeated`
    if (new Set(arrived.map(({ key }) => key)).size < arrived.length) return `two of ${name} had one key`
    if (!isDue && arrived.length > 0) return `a ${name} followed a failure`
    if (isDue && failed.length === 0 && countMade(writes, name) < count) {
      return `a ${name} was due, and not made`
    }
    const surelyFailed = failed.filter(({ outcome }) => outcome === 'failed').length
    if (countMade(writes, name) + surelyFailed > count) return `a ${name} was logged as failed, yet made`
    isDue &&= failed.length === 0
  }
}

function faultOfAnswer({ writes, answer: { isDone, told, invitesRetry } = {} }) {
  if (isDone && CHAIN.some(([name, count]) => countMade(writes, name) !== count)) {
    return 'a success with a write missing'
  }
  if (!told) return undefined
  const countTold = (name, outcome) =>
    named(told, name).reduce((sum, entry) => sum + (entry.outcome === outcome ? (entry.count ?? 1) : 0), 0)
  if (countMade(writes, 'debit') > 0 && invitesRetry) return 'Retry-After follows a write'
  for (const [name, count] of CHAIN) {
    const made = countMade(writes, name)
    if (countTold(name, 'made') > made || countTold(name, 'failed') > count - made) {
      return `a ${name} was misreported`
    }
    // What comes after a write that is still open cannot be listed yet.
    if (countTold(name, 'unknown') > 0) return undefined
    if (countTold(name, 'made') < made) return `a ${name} was made, and not told`
  }
}
