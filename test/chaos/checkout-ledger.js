const OPERATIONS = ['reserve', 'create', 'release']
const LEFT_STANDING = 'a function failed, and its writes could not all be undone'

/** What a run must have met for its silence to mean something. */
const ENDS = ['ordered', 'undone', 'left standing', 'refused by the guard']
const HAZARDS = ['told as unknown', 'past its deadline', 'after its caller left', 'during a shutdown']

/** What the upstreams themselves saw of each checkout, by which its answer and Braid's log are judged. */
export class CheckoutLedger {
  /** Braid has been told to stop. */
  isStopping = false
  /** No upstream breaks a connection, or spoils the answer to a write that it has made. */
  isCalm = false
  #checkouts = new Map()

  #of(requestId) {
    if (!this.#checkouts.has(requestId)) this.#checkouts.set(requestId, { writes: [], failures: {} })
    return this.#checkouts.get(requestId)
  }

  /** The user service has sent a buyer whom the guard may let in. */
  buyerCleared(requestId) {
    this.#of(requestId).isCleared = true
  }

  /** `fate` is `made`, `refused` with a 4xx, or `lost`: not made, though nothing tells Braid so. */
  writeArrived(requestId, operation, reservationId, fate) {
    const checkout = this.#of(requestId)
    checkout.writes.push({ operation, reservationId, fate, isCalm: this.isCalm })
    checkout.metShutdown ||= this.isStopping
  }

  /** Takes any line of Braid's log. */
  logged({ msg, requestId, operation, outcome, kind, writes }) {
    if (msg === LEFT_STANDING) this.#of(requestId).standing = writes
    if (!OPERATIONS.includes(operation)) return
    if (msg === 'a write failed') this.#of(requestId).failures[operation] = { outcome, kind }
    if (msg === 'a write ended after its request') this.#of(requestId).outlivedRequest = true
  }

  answered(requestId, { status, headers, body, lines }) {
    const problem = status < 300 ? lines?.at(-1).error : body
    const told = problem && outcomesOf(problem.writes)
    this.#of(requestId).answer = {
      status: problem?.status ?? status,
      told,
      invitesRetry: 'retry-after' in headers,
    }
  }

  /** The caller waited, and its connection ended with no answer. */
  cutOff(requestId) {
    this.#of(requestId).isCutOff = true
  }

  /** Once all is at rest: the faults, and how many checkouts came to each end or met each hazard. */
  audit() {
    const faults = []
    const counts = Object.fromEntries([...ENDS, ...HAZARDS].map((name) => [name, 0]))
    for (const [requestId, checkout] of this.#checkouts) {
      const fault = faultOfWrites(checkout) ?? faultOfRemains(checkout) ?? faultOfAnswer(checkout)
      if (fault) faults.push(`${fault}: ${requestId} ${JSON.stringify(checkout)}`)
      else for (const name of storyOf(checkout)) counts[name]++
    }
    return { faults, counts }
  }
}

function outcomesOf(entries = []) {
  return Object.fromEntries(entries.map(({ operation, outcome }) => [operation, outcome]))
}

/** By operation. One that never arrived has none. */
function fatesOf(writes) {
  return Object.fromEntries(writes.map(({ operation, fate }) => [operation, fate]))
}

function faultOfWrites({ isCleared, writes }) {
  const { reserve, create, release } = fatesOf(writes)
  if (writes.length > 0 && !isCleared) return 'a write was made past its guard'
  if (new Set(writes.map(({ operation }) => operation)).size < writes.length) return 'a write was repeated'
  if ((create || release) && reserve !== 'made') return 'a write followed no reservation'
  if (new Set(writes.map(({ reservationId }) => reservationId)).size > 1) {
    return 'a foreign reservation was used'
  }
  if (release && create === 'made') return 'a release stands beside an order'
  if (release && create === 'lost') return 'a release followed an order that Braid could not know had failed'
}

/** A reservation ends with an order, released, or in the log as standing. */
function faultOfRemains({ writes, failures, standing }) {
  const { reserve, create, release } = fatesOf(writes)
  const logged = outcomesOf(standing)
  const isBrokenOff = ({ operation }) => failures[operation] && failures[operation].kind !== 'timeout'
  if (writes.some((write) => write.isCalm && write.fate === 'made' && isBrokenOff(write))) {
    return 'a write was dropped on its way'
  }
  if (failures.create?.outcome === 'failed' && !release && !failures.release) {
    return 'an undo was due, and not tried'
  }
  if (release && !failures.create) return 'a release followed no failure'
  if (failures.create && create === 'made' && !logged.create) {
    return 'an order stands, and the log does not list it'
  }
  if (reserve !== 'made' || create === 'made' || release === 'made') return undefined
  if (!logged.reserve) return 'a reservation was left in silence'
}

function faultOfAnswer({ writes, answer, isCutOff }) {
  if (isCutOff && writes.length > 0) return 'a caller was cut off after a write'
  if (!answer) return undefined
  const { reserve, create, release } = fatesOf(writes)
  const { told, invitesRetry } = answer
  if (!told) return create === 'made' ? undefined : 'a success with no order'
  if (reserve === 'made' && invitesRetry) return 'Retry-After follows a write'

  // An `unknown` write may still be in flight, and what follows it cannot be listed yet.
  const isReserveTrue = {
    undefined: !reserve,
    failed: reserve !== 'made',
    made: reserve === 'made' && (release !== 'made' || told.create === 'unknown'),
    undone: release === 'made',
    unknown: true,
  }[told.reserve]
  const isCreateTrue = {
    undefined: !create || told.reserve === 'unknown',
    failed: create !== 'made',
    made: create === 'made',
    unknown: true,
  }[told.create]
  if (!isReserveTrue) return 'the reservation was misreported'
  if (!isCreateTrue) return 'the order was misreported'
}

function storyOf({ writes, answer, outlivedRequest, metShutdown }) {
  const { reserve, create, release } = fatesOf(writes)
  const end = create === 'made' ? 'ordered' : release === 'made' ? 'undone' : 'left standing'
  return [
    reserve === 'made' && end,
    answer?.status === 403 && 'refused by the guard',
    Object.values(answer?.told ?? {}).includes('unknown') && 'told as unknown',
    outlivedRequest && (answer ? 'past its deadline' : 'after its caller left'),
    metShutdown && 'during a shutdown',
  ].filter(Boolean)
}
