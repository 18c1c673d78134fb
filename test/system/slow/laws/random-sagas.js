import { Problem, steps, zip } from 'braid-bff'

// A saga is an async function whose steps write, and say how to undo that.

const REFUSALS = ['not-found', 'rejected']

/** What really comes of a write. */
export const truthOf = ({ fails }) => (!fails ? 'made' : REFUSALS.includes(fails) ? 'failed' : 'unknown')

/** The calls of a step. One with a `twin` makes two writes at once. */
export const leavesOf = ({ leaf, twin, body }) =>
  body ? body.flatMap(leavesOf) : twin ? [leaf, twin] : [leaf]

/** A function has a `body` of items, and `throws` at its end or returns. */
export function randomSaga({ below, chance, pick, some }) {
  const failPercent = pick([0, 10, 25])
  const undoPercent = pick([100, 85, 60])
  const timeoutPercent = pick([0, 0, 25])
  let ids = 0
  let budget = 3 + below(8)

  const leaf = (op) => ({
    op,
    id: ++ids,
    takes: below(4) * 100 + ids,
    fails: chance(failPercent) ? pick([...REFUSALS, ...REFUSALS, 'unavailable', 'bug']) : undefined,
  })
  const timeout = () => (chance(timeoutPercent) ? 100 * below(3) + 50 : undefined)
  const undo = () => ({ leaf: leaf('write'), timeoutMs: timeout(), throws: chance(3) })

  function call(op = chance(80) ? 'write' : 'read') {
    budget--
    const hasUndo = chance(op === 'write' ? undoPercent : 20)
    return {
      op: 'call',
      leaf: leaf(op),
      timeoutMs: timeout(),
      // The contract does not say whether a read that took a fallback has succeeded.
      hasFallback: (op === 'write' || !hasUndo) && chance(25),
      undo: hasUndo ? undo() : chance(40) ? null : undefined,
    }
  }

  /** Several writes that one undo takes back, apart from those with their own. */
  function group() {
    const write = () => ({ ...call('write'), timeoutMs: undefined, undo: chance(25) ? undo() : undefined })
    return { op: 'nested', body: [write(), write()], undo: undo() }
  }

  function item(depth) {
    if (depth === 0 || budget <= 0 || chance(50)) return call()
    const body = () => sequence(depth - 1, 1)
    return pick([
      ...Array(3).fill(() => ({ op: pick(['all', 'allSettled']), branches: [body(), body()] })),
      ...Array(3).fill(() => ({
        op: 'nested',
        body: body(),
        throws: chance(30),
        timeoutMs: timeout(),
        hasFallback: chance(25),
      })),
      ...Array(2).fill(() => ({ op: 'try', body: body() })),
      group,
      () => ({ ...call('write'), twin: leaf('write') }),
    ])()
  }

  const sequence = (depth, most) => [item(depth), ...some(most, () => item(depth))]
  return { body: sequence(3, 3), throws: chance(70) }
}

/** Gives the saga's function. It tells `history` of each function and step, as the saga's own code sees them. */
export function buildSaga(saga, world, history) {
  const withTimeout = (source, { timeoutMs }) => (timeoutMs ? source.timeout(timeoutMs) : source)

  async function enter(node, step, around) {
    const called = { node, around, steps: [] }
    history.functions.push(called)
    if (around) around.inner = called
    try {
      await runAll(node.body, step, called)
      if (node.throws) throw new Problem(409, 'No.')
      return 0
    } catch (error) {
      called.hasThrown = true
      throw error
    }
  }

  async function runAll(items, step, called) {
    for (const item of items) {
      if (item.op === 'try') await runAll(item.body, step, called).catch(() => {})
      else if (item.branches) await Promise[item.op](item.branches.map((body) => runAll(body, step, called)))
      else await take(item, step, called)
    }
  }

  async function take(node, step, called) {
    const taken = { node, startTick: world.tick() }
    called.steps.push(taken)
    const work = node.body
      ? steps((inner) => enter(node, inner, taken))
      : zip(leavesOf(node).map((leaf) => world.leaf(leaf)))
    const timed = withTimeout(work, node)
    const undo = (value) => {
      history.undos.push({ taken, value, startTick: world.tick() })
      if (node.undo.throws) throw new Error('bug')
      return withTimeout(world.leaf(node.undo.leaf), node.undo)
    }
    try {
      taken.value = await step(node.hasFallback ? timed.orElse(-1) : timed, { undo: node.undo && undo })
      taken.hasSucceeded = true
    } finally {
      taken.endTick = world.tick()
    }
  }

  return (step) => enter(saga, step)
}
