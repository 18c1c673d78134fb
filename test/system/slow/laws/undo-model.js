import { leavesOf, truthOf } from './random-sagas.js'

// The contract's rules of undoing, applied to what a saga's functions saw and to a ledger of what was written.

/** Gives the undos that each function that threw must run, in order, and what then stands of each write. */
export function undoModelOf({ functions }, leaves) {
  const ledger = new Map(
    leaves
      .filter(({ node }) => node.op === 'write')
      .map((leaf) => [leaf.node, { ...leaf, outcome: truthOf(leaf.node) }]),
  )
  const writesOf = ({ node, inner }) =>
    node.body
      ? (inner?.steps ?? []).flatMap(writesOf)
      : leavesOf(node).flatMap((leaf) => ledger.get(leaf) ?? [])
  for (const taken of functions.flatMap(({ steps }) => steps)) {
    if (taken.node.undo === null) for (const write of writesOf(taken)) write.isHarmless = true
  }
  const weightyWritesOf = (steps) => steps.flatMap(writesOf).filter(({ isHarmless }) => !isHarmless)

  /** With those that nested functions have handed up. */
  const stepsOf = ({ steps }) =>
    steps.flatMap((taken) => [...(taken.inner && !taken.inner.hasThrown ? stepsOf(taken.inner) : []), taken])

  function isUndoable(taken) {
    const isMade = (node) => node.op === 'read' || ledger.get(node)?.outcome === 'made'
    return taken.node.undo && taken.hasSucceeded && leavesOf(taken.node).every(isMade)
  }

  function undo(called) {
    const writes = weightyWritesOf(called.steps)
    if (writes.some(({ outcome }) => outcome === 'unknown')) return { undone: [], why: 'unknown' }
    const undoable = stepsOf(called).filter(isUndoable)
    // A write belongs to the innermost step that can undo it.
    const ownerOf = (write) => undoable.find((taken) => weightyWritesOf([taken]).includes(write))
    const ownedBy = (taken) => writes.filter((write) => ownerOf(write) === taken)

    const standing = writes.filter((write) => write.outcome === 'made' && !ownerOf(write))
    const spared = new Set()
    for (const { endTick } of standing) {
      for (const taken of undoable.filter((one) => !spared.has(one) && one.startTick < endTick)) {
        spared.add(taken)
        standing.push(taken, ...ownedBy(taken))
      }
    }

    const undone = []
    for (const taken of undoable.filter((one) => !spared.has(one)).sort((a, b) => b.endTick - a.endTick)) {
      const outcome = outcomeOfUndone(taken.node.undo)
      undone.push({ taken, writes: ownedBy(taken), outcome })
      for (const write of ownedBy(taken)) write.outcome = outcome
      if (outcome !== 'undone') return { undone, why: `undo leaves it ${outcome}`, hasFailedUndo: true }
    }
    return { undone, why: spared.size > 0 ? 'spared' : standing.length > 0 ? 'stands' : 'all undone' }
  }

  // A nested function is entered after the one around it, and is undone before it.
  const thrown = functions.toReversed().flatMap((called) => {
    if (!called.hasThrown) return []
    const result = undo(called)
    const writes = weightyWritesOf(called.steps)
    return {
      called,
      ...result,
      writes,
      left: writes.filter(({ outcome }) => ['made', 'unknown'].includes(outcome)),
    }
  })
  const undoLeaves = functions.flatMap(({ steps }) => steps.map(({ node }) => node.undo?.leaf))
  return { thrown, writes: [...ledger.values()].filter(({ node }) => !undoLeaves.includes(node)) }
}

function outcomeOfUndone({ leaf, timeoutMs = Infinity, throws }) {
  if (throws || truthOf(leaf) === 'failed') return 'made'
  return leaf.fails || leaf.takes > timeoutMs ? 'unknown' : 'undone'
}
