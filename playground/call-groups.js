/** More calls of one kind than this share a row. */
const MAX_APART = 3

export const nameOf = ({ label }) => label
const sortOf = ({ label, part }) => `${part?.kind} ${label}`

/**
 * The rows of a waterfall, each a list of calls. The calls of one operation belong together, as those for a list's items
 * or pages do, except that those which start a request stand apart from those which wait for another operation.
 * Those of guards, of steps and of undos stand apart too.
 */
export function rowsOf(calls) {
  const groups = new Map()
  const keys = []
  for (const call of calls) {
    const before = calls[call.after]
    const isNext = before && sortOf(before) === sortOf(call)
    const key = (keys[call.id] = isNext ? keys[before.id] : `${before ? 'later' : 'first'} ${sortOf(call)}`)
    if (!groups.has(key)) groups.set(key, [])
    groups.get(key).push(call)
  }
  return [...groups.values()]
    .flatMap((group) => (group.length > MAX_APART ? [group] : group.map((call) => [call])))
    .sort(([one], [other]) => one.id - other.id)
}

/** The call that ended last, after all that it waited for. If it waited for none, the slowest. */
export function longestChainOf(calls) {
  const ended = calls.filter(({ outcome }) => outcome !== 'cancelled')
  const chain = []
  let call = ended.reduce((last, one) => (one.endedAt >= last.endedAt ? one : last), ended[0])
  for (; call; call = calls[call.after]) chain.unshift(call)
  const timeOf = ({ startedAt, endedAt }) => endedAt - startedAt
  return chain.length === 1 ? [ended.reduce((most, one) => (timeOf(one) > timeOf(most) ? one : most))] : chain
}

/** Such as `order.ofUser × 3 → product.byId`. */
export function textOfChain(chain) {
  const runs = []
  for (const name of chain.map(nameOf)) {
    if (runs.at(-1)?.name === name) runs.at(-1).count++
    else runs.push({ name, count: 1 })
  }
  const steps = runs.map(({ name, count }) => (count > 1 ? `${name} × ${count}` : name))
  return (steps.length > 6 ? [...steps.slice(0, 3), '…', ...steps.slice(-2)] : steps).join(' → ')
}
