import fc from 'fast-check'
import t from 'tap'
import { each, Failure, source, zip, zipAll } from 'braid-bff'
import { flush, onMockTime, start } from '../helpers/sources.js'

// A graph is a list of shared nodes, each built on earlier ones, under a tree that may also hold timeouts.
// A leaf's answer is ready from its `at` on, so the model is a function of time alone and knows nothing of tasks.

const LAST_MOMENT = 5000
const ref = fc.nat(20).map((index) => ({ op: 'ref', index }))
const leaf = fc.record({
  op: fc.constant('leaf'),
  at: fc.nat(8).map((n) => n * 100),
  fails: fc.constantFrom(...Array(8).fill(undefined), 'unavailable', 'not-found', 'denied', 'bug'),
})
const operators = (input) => [
  fc.record({ op: fc.constant('map'), input }),
  fc.record({ op: fc.constantFrom('flatMap', 'orElse'), input, next: input }),
  fc.record({ op: fc.constant('default'), input }),
  fc.record({ op: fc.constantFrom('zip', 'zipAll', 'each'), members: fc.array(input, { maxLength: 3 }) }),
]
const { tree } = fc.letrec((tie) => ({
  tree: fc.oneof(
    { maxDepth: 3 },
    ref,
    ...operators(tie('tree')),
    fc.record({ op: fc.constant('timeout'), input: tie('tree'), ms: fc.integer({ min: 1, max: 500 }) }),
  ),
}))
const scenario = fc.record({
  leaves: fc.array(leaf, { minLength: 2, maxLength: 5 }),
  inner: fc.array(fc.oneof(...operators(ref)), { maxLength: 5 }),
  trees: fc.array(tree, { minLength: 1, maxLength: 3 }),
  cancelAt: fc.option(fc.nat(800), { freq: 2 }),
})

/** Every outcome that `node` may have if started at `now`. There are several only where events coincide. */
function model(node, now, shared, visible = shared.length) {
  const of = (inner, from = now) => model(inner, from, shared, visible)
  const ok = (at, value, degraded = false) => ({ at, value, degraded })
  const then = (choose) => distinct(of(node.input).flatMap(choose))
  const covered = ({ kinds }) => kinds?.every((kind) => kind !== 'denied' && kind !== 'bug')
  switch (node.op) {
    case 'ref':
      return model(shared[node.index % visible], now, shared, node.index % visible)
    case 'leaf':
      return [
        node.fails
          ? { at: Math.max(now, node.at), kinds: [node.fails] }
          : ok(Math.max(now, node.at), visible),
      ]
    case 'map':
      return then((first) => (first.kinds ? first : { ...first, value: { mapped: first.value } }))
    case 'flatMap':
      return then((first) =>
        first.kinds
          ? first
          : of(node.next, first.at).map((next) => ({ ...next, degraded: next.degraded || first.degraded })),
      )
    case 'default':
      return then((first) => (covered(first) ? ok(first.at, 'default', true) : first))
    case 'orElse':
      return then((first) =>
        covered(first) ? of(node.next, first.at).map((next) => ({ ...next, degraded: true })) : first,
      )
    case 'timeout': {
      const expiry = { at: now + node.ms, kinds: ['timeout'] }
      return then((first) => (first.at < expiry.at ? first : first.at > expiry.at ? expiry : [first, expiry]))
    }
  }
  const combinations = node.members.reduce(
    (rows, member) => rows.flatMap((row) => of(member).map((one) => [...row, one])),
    [[]],
  )
  return distinct(
    combinations.flatMap((row) => {
      const fatal = row.filter(({ kinds }) => kinds && (node.op !== 'zipAll' || kinds.includes('bug')))
      if (fatal.length > 0) return fatal.filter(({ at }) => fatal.every((other) => at <= other.at))
      const at = Math.max(now, ...row.map((one) => one.at))
      const kinds = row.flatMap((one) => one.kinds ?? [])
      return kinds.length > 0
        ? { at, kinds }
        : ok(
            at,
            row.map((one) => one.value),
            row.some((one) => one.degraded),
          )
    }),
  )
}

const describe = ({ at, kinds, value, degraded }) =>
  JSON.stringify(kinds ? { at, kinds } : { at, value, degraded })
const distinct = (outcomes) => [...new Map(outcomes.map((outcome) => [describe(outcome), outcome])).values()]

function build(node, built, makeLeaf) {
  const of = (inner) => build(inner, built, makeLeaf)
  if (node.op === 'ref') return built[node.index % built.length]
  if (node.op === 'leaf') return makeLeaf(node, built.length)
  const members = node.members?.map(of)
  if (members) {
    return node.op === 'each' ? each(members, (member) => member) : { zip, zipAll }[node.op](members)
  }
  const [input, next] = [of(node.input), node.next && of(node.next)]
  if (node.op === 'map') return input.map((mapped) => ({ mapped }))
  if (node.op === 'timeout') return input.timeout(node.ms)
  return node.op === 'flatMap' ? input.flatMap(() => next) : input.orElse(next ?? 'default')
}

const kindsOf = (error) =>
  !(error instanceof Failure)
    ? ['bug']
    : error.failures.length
      ? error.failures.flatMap(({ failure }) => kindsOf(failure))
      : [error.kind]

async function check(clock, { leaves, inner, trees, cancelAt }) {
  const began = clock.now
  const running = new Set()
  const answered = new Set()
  const faults = []
  const makeLeaf = ({ at, fails }, id) =>
    source((signal) => {
      if (running.has(id) || answered.has(id)) faults.push(`leaf ${id} ran twice`)
      running.add(id)
      return new Promise((resolve, reject) => {
        const answer = () => {
          running.delete(id)
          answered.add(id)
          if (fails) reject(fails === 'bug' ? new Error('bug') : new Failure(fails))
          else resolve(id)
        }
        let timer
        // Mock time adds a millisecond to a timer of none that is set from within another.
        queueMicrotask(
          () => signal.aborted || (timer = setTimeout(answer, Math.max(0, began + at - clock.now))),
        )
        signal.addEventListener('abort', () => (running.delete(id), clearTimeout(timer)))
      })
    })

  const shared = [...leaves, ...inner]
  const root = { op: 'zip', members: trees }
  const built = []
  for (const node of shared) built.push(build(node, built, makeLeaf))
  const run = start(build(root, built, makeLeaf), { limits: { deadlineMs: LAST_MOMENT } })
  let isCancelled = false
  const canceller =
    cancelAt === null ? undefined : setTimeout(() => ((isCancelled = true), run.cancel()), cancelAt + 1)
  await flush()
  while (!run.outcome && !isCancelled) {
    clock.next()
    await flush()
  }
  clearTimeout(canceller)

  const allowed = model(root, 0, shared)
  const at = clock.now - began
  if (isCancelled) {
    if (run.outcome || allowed.every((outcome) => outcome.at < at)) {
      faults.push('the cancellation came too late or was ignored')
    }
  } else {
    const { ok, value, degradations, error } = run.outcome
    const actual = describe(
      ok ? { at, value, degraded: degradations.length > 0 } : { at, kinds: kindsOf(error) },
    )
    if (!allowed.map(describe).includes(actual)) faults.push(`${actual} is none of ${allowed.map(describe)}`)
  }
  if (running.size > 0 || clock.countTimers() > 0) faults.push('something was left running')
  if (faults.length > 0) throw new Error(faults.join('; '))
  return isCancelled ? 'cancelled' : run.outcome.ok ? 'ok' : 'failed'
}

t.test(
  'random graphs behave as the model says, and leave nothing running',
  onMockTime(async (t, clock) => {
    const seen = { ok: 0, failed: 0, cancelled: 0 }
    const property = fc.asyncProperty(scenario, async (one) => void seen[await check(clock, one)]++)
    await fc.assert(property, { seed: 20261220, numRuns: 3000 })
    for (const [ending, count] of Object.entries(seen)) t.ok(count > 200, `${count} runs ended as ${ending}`)
  }),
)
