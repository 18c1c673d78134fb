import assert from 'node:assert/strict'
import t from 'tap'
import { concat, steps, Type } from 'braid-bff'
import { DEADLINES, randomMishaps, withRig } from './graph-rig.js'
import { holds } from './holds.js'
import { buildSaga, randomSaga, truthOf } from './random-sagas.js'
import { undoModelOf } from './undo-model.js'

const Dto = Type.Object({ n: Type.Number(), m: Type.Optional(Type.Number()) })

/** Where a saga may stand. `sibling` is a read that may fail the request, and must undo nothing. */
const PLACES = {
  route: (work, sibling) => ({
    style: 'async',
    build: async ({ step }) => ({ n: await work(step), m: sibling }),
  }),
  wrapper: (work, sibling) => ({ ...PLACES.route(work, sibling), style: 'wrapped' }),
  field: (work, sibling) => ({ build: () => ({ n: steps(work), m: sibling }) }),
  guard: (work, sibling) => ({
    guardStyle: 'async',
    guard: async ({ step }) => (await work(step)) === 0,
    build: () => ({ n: 0, m: sibling }),
  }),
  item: (work) => ({ build: () => concat([steps(work)]) }),
}

const nameOf = ({ id }) => `leaf${id}`
const outcomesOf = (entries = []) => Object.fromEntries(entries.map((one) => [one.upstream, one.outcome]))
const leafOfUndo = ({ leaves }, { node }) => leaves.find((leaf) => leaf.node === node.undo.leaf)

function checkUndos({ thrown }, history, trial) {
  const idsOf = (undos) => undos.map(({ taken }) => taken.node.undo.leaf.id)
  const due = thrown.flatMap(({ undone }) => undone)
  assert.deepEqual(idsOf(history.undos).sort(), idsOf(due).sort(), 'the undos that ran are not those due')
  for (const { undone, writes } of thrown) {
    const ran = history.undos.filter((one) => undone.some(({ taken }) => taken === one.taken))
    assert.deepEqual(idsOf(ran), idsOf(undone), 'the undos are out of order')
    const earlier = [...writes]
    for (const { taken, value, startTick } of ran) {
      assert.equal(value, taken.value)
      assert(
        earlier.every(({ endTick }) => endTick < startTick),
        'an undo began beside a write or another undo',
      )
      if (!taken.node.undo.throws) earlier.push(leafOfUndo(trial, taken))
    }
    assert(earlier.every(Boolean), 'the source of an undo did not run')
  }
}

/** What was true of each write when the answer went. */
function outcomesAtAnswer({ thrown, writes }, trial) {
  const isPast = (tick) => tick < trial.answerTick
  const undos = thrown.flatMap(({ undone }) => undone)
  function outcomeOf(write) {
    const undo = undos.find((one) => one.writes.includes(write))
    const latest = (undo && leafOfUndo(trial, undo.taken)) ?? write
    if (!isPast(write.endTick)) return 'unknown'
    if (!isPast(latest.startTick)) return truthOf(write.node)
    return isPast(latest.endTick) ? write.outcome : 'unknown'
  }
  const begun = writes.filter(({ startTick }) => isPast(startTick))
  return Object.fromEntries(begun.map((write) => [nameOf(write.node), outcomeOf(write)]))
}

function checkProblem(model, trial, problem) {
  const told = outcomesOf(problem.writes)
  assert.deepEqual(told, outcomesAtAnswer(model, trial), 'the problem does not tell what was written')
  if (Object.values(told).some((outcome) => outcome === 'made' || outcome === 'unknown')) return
  assert.equal(
    Object.keys(told).length,
    model.writes.length,
    'a write followed a problem that said none stands',
  )
}

function checkAlarms({ thrown }, { logs, counted }) {
  const alarms = logs.filter(({ msg }) => /could not all be undone/.test(msg))
  assert(alarms.every(({ level }) => level === 50))
  const left = new Set(thrown.flatMap(({ left }) => left))
  assert.deepEqual(
    alarms.flatMap(({ writes }) => writes.map(({ upstream, outcome }) => `${upstream} ${outcome}`)).sort(),
    [...left].map(({ node, outcome }) => `${nameOf(node)} ${outcome}`).sort(),
    'the log does not tell what stands',
  )
  assert.equal(alarms.length > 0, left.size > 0 || thrown.some(({ hasFailedUndo }) => hasFailedUndo))
  assert.equal(counted, alarms.length, 'the metric differs from the log')
}

t.test(
  'a function that throws undoes all that it may and nothing else, and says what stands',
  withRig(Dto, (t, rig) =>
    holds(t, {
      runs: 2500,
      expected: [
        ...['all undone', 'unknown', 'stands', 'spared', 'undo leaves it made', 'undo leaves it unknown'],
        ...['handed up', 'nested', 'returned', 'left', 'stopped', 'expired', ...Object.keys(PLACES)],
      ],
      generate: (dice) => ({
        saga: randomSaga(dice),
        place: dice.chance(2) ? 'wrapper' : dice.pick(['route', 'route', 'field', 'field', 'guard', 'item']),
        sibling: {
          op: 'read',
          id: 99,
          takes: 100 * dice.below(8) + 99,
          fails: dice.chance(15) && 'not-found',
        },
        format: dice.pick(['json', 'json', 'ndjson']),
        isStrict: dice.chance(10),
        ...(dice.chance(50) && randomMishaps(dice)),
      }),
      async law({ saga, place, sibling, format, ...options }, saw) {
        const history = { functions: [], undos: [] }
        const route = PLACES[place](buildSaga(saga, rig.world, history), rig.world.leaf(sibling))
        const trial = await rig.request(route, {
          ...options,
          method: 'POST',
          format: place === 'item' ? 'items' : format,
          counter: 'braid_writes_left_standing_total',
        })
        for (const calls of [history.functions, trial.leaves]) {
          assert.equal(new Set(calls.map(({ node }) => node)).size, calls.length, 'something ran twice')
        }
        const writes = trial.leaves.filter(({ node }) => node.op === 'write')
        assert(
          writes.every(({ state }) => state === 'ended'),
          'a write was cancelled',
        )
        assert(!trial.runningAtStop?.some(({ node }) => node.op === 'write'), 'it stopped during a write')
        if (trial.answer && place !== 'item')
          assert(trial.answeredAt <= DEADLINES[options.deadline ?? 'long'], 'late')

        const model = undoModelOf(history, trial.leaves)
        checkUndos(model, history, trial)
        checkAlarms(model, trial)
        const { status, body, lines } = trial.answer ?? {}
        const problem = status === 200 ? lines?.at(-1).error : body
        if (problem) checkProblem(model, trial, problem)
        if (trial.answer && history.functions[0].hasThrown) assert(problem, 'the throw was lost')

        for (const { called, undone, why, writes } of model.thrown) {
          if (writes.length > 0) saw(why)
          if (undone.length > 0 && called.around) saw('nested')
          if (undone.some(({ taken }) => !called.steps.includes(taken))) saw('handed up')
        }
        if (model.thrown.length === 0 && problem?.writes) saw('returned')
        if (history.undos.length === 0) return
        saw(place)
        if (!trial.answer) saw(options.stopsAt === undefined ? 'left' : 'stopped')
        else if (trial.answerTick < history.undos[0].startTick) saw('expired')
      },
    }),
  ),
)
