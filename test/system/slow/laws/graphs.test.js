import assert from 'node:assert/strict'
import t from 'tap'
import { onMockTime } from '../../../helpers/sources.js'
import { canGive, canSucceed, dueAfter, mayFail } from './graph-model.js'
import { DEADLINES, startRig } from './graph-rig.js'
import { holds, pathsWithin, project } from './holds.js'
import { randomGraph, randomPaths } from './random-graphs.js'

/** The same parts of an answer, whichever format it came in. */
function readAnswer({ status, headers, body, lines, degraded }) {
  const problem = status === 200 ? lines?.at(-1).error : body
  if (!lines) {
    const flags = Object.fromEntries(degraded?.split(', ').map((pair) => pair.split('=')) ?? [])
    return { problem, headers, values: problem ? {} : body, flags }
  }
  const fields = lines.filter(({ field }) => field)
  assert.equal(new Set(fields.map(({ field }) => field)).size, fields.length, 'a field came twice')
  assert(problem || lines.at(-1).done, 'the lines have no end')
  const entries = (key) =>
    Object.fromEntries(fields.filter((line) => key in line).map((line) => [line.field, line[key]]))
  return { problem, headers, values: entries('value'), flags: entries('degraded') }
}

const writesOf = ({ leaves }) => leaves.filter(({ node }) => node.op === 'write')
const idsOf = (leaves) => leaves.map(({ node }) => node.id).sort()

/** No value goes out that the graph cannot give, past a failing guard, or as a default with no flag. */
function checkValues(graph, { paths, isStrict, deadline }, { values, flags, problem }) {
  const mayDefault = (input) => !isStrict && (deadline === 'short' || mayFail(input))
  const { guard, ...fields } = graph.members
  if (guard && (!problem || Object.keys(values).length > 0)) {
    assert(canSucceed(guard, mayDefault), 'past a failing guard')
  }
  for (const [name, value] of Object.entries(values)) {
    const allowed = name in flags ? mayDefault : () => false
    assert(
      canGive(fields[name], value, pathsWithin(paths, name), allowed),
      `${name} cannot be ${JSON.stringify(value)}`,
    )
  }
  const asked = Object.keys(fields).filter((name) => pathsWithin(paths, name).length > 0)
  if (!problem) assert.deepEqual(Object.keys(values).sort(), asked.sort())
  if (isStrict) assert.deepEqual(flags, {})
  if (!mayFail(graph) && deadline !== 'short') assert.deepEqual([problem, flags], [undefined, {}])
}

function checkWrites(graph, { method, paths }, trial) {
  const writes = writesOf(trial)
  const started = idsOf(writes)
  assert.deepEqual(started, [...new Set(started)], 'a write was made twice')
  assert(
    writes.every(({ state }) => state === 'ended'),
    'a write was cancelled',
  )
  const isStarted = ({ id }) => started.includes(id)
  const due = dueAfter(graph, isStarted)
  // A GET does not look behind the functions of the members that it skips.
  const mayHaveSkipped = method === 'GET' && paths
  for (const node of mayHaveSkipped ? [] : due.writes) {
    assert(isStarted(node), `write ${node.id} was due, and not made`)
  }
  for (const node of due.functions) {
    assert(
      trial.continued.some((call) => call.node === node),
      'what waited for a write was dropped',
    )
  }
}

function checkReport(trial, { writes: told = [] }, headers) {
  const entryOf = ({ id }) => told.find(({ upstream }) => upstream === `leaf${id}`)
  const mayHaveWritten = told.some(({ outcome }) => outcome !== 'failed')
  for (const { node, startedAt } of writesOf(trial)) {
    const { outcome } = entryOf(node) ?? {}
    const truth = !node.fails ? 'made' : ['unavailable', 'bug'].includes(node.fails) ? 'unknown' : 'failed'
    if (startedAt < trial.answeredAt || !mayHaveWritten) assert(outcome, `write ${node.id} is not told`)
    if (outcome === truth) continue
    assert(
      (outcome ?? 'unknown') === 'unknown' && Math.max(node.at, startedAt) >= trial.answeredAt,
      `write ${node.id} is not ${outcome}`,
    )
    assert(
      trial.logs.some((line) => line.upstream === `leaf${node.id}` && line.outcome === truth),
      'a late outcome is not logged',
    )
  }
  assert(told.every(({ upstream }) => writesOf(trial).some(({ node }) => upstream === `leaf${node.id}`)))
  if (mayHaveWritten) assert.equal(headers['retry-after'], undefined)
}

const withoutRequestId = (text) => text.replace(/"requestId":"[^"]*"/, '')

function checkEvents(events, { status, text, lines }) {
  const idOf = (index) => (index === lines.length - 1 ? 'end' : index + 1)
  const framed = (line, index) => `id: ${idOf(index)}\ndata: ${line}\n\n`
  const expected = lines ? text.trimEnd().split('\n').map(framed).join('') : text
  assert.deepEqual(
    [events.status, withoutRequestId(events.text)],
    [status, withoutRequestId(expected)],
    'the events are not the lines',
  )
}

/** Makes one request, and checks all that holds of any request. */
async function attempt(rig, graph, record, options) {
  const trial = await rig.request(record, options)
  checkWrites(graph, options, trial)
  const called = trial.continued.map(({ node }) => node)
  // The answer at a deadline is worked out apart, and so is each step of a stream.
  if (options.deadline !== 'short' && options.format !== 'stream') {
    assert.equal(new Set(called).size, called.length, 'a function was called twice')
  }
  assert.deepEqual(
    trial.leaves.filter(({ state }) => state === 'running'),
    [],
    'something was left running',
  )
  if (!trial.answer) return { trial }
  const answer =
    options.format === 'stream' ? { ...trial.answer, problem: trial.answer.body } : readAnswer(trial.answer)
  if (options.format !== 'stream') checkValues(graph, options, answer)
  if (answer.problem) checkReport(trial, answer.problem, answer.headers)
  return { trial, ...answer }
}

const withRig = (body) =>
  onMockTime(async (t, clock) => {
    const rig = await startRig(clock)
    try {
      await body(t, rig)
    } finally {
      await rig.close()
    }
  })

t.test(
  'a selection only hides, a format only formats, and nothing passes between requests',
  withRig((t, rig) =>
    holds(t, {
      runs: 1000,
      expected: ['undegraded', 'degraded', 'failed', 'pruned', 'wrote'],
      generate(dice) {
        const graph = randomGraph(dice)
        const [method, isStrict, isKept] = [dice.pick(['GET', 'POST']), dice.chance(15), dice.chance(50)]
        return { graph, paths: randomPaths(dice, graph), method, isStrict, isKept }
      },
      async law({ graph, paths, method, isStrict, isKept }, saw) {
        const kept = isKept && rig.build(graph)
        const ask = (more) =>
          attempt(rig, graph, () => kept || rig.build(graph), { method, isStrict, ...more })
        const unselected = await ask({ format: 'json' })
        const selected = await ask({ format: 'json', paths })
        const [json, lines] = isKept
          ? [unselected, await ask({ format: 'ndjson' })]
          : [selected, await ask({ format: 'ndjson', paths })]

        const summary = ({ problem, values, flags, trial }) => [
          problem ? { ...problem, requestId: undefined } : { values, flags },
          idsOf(writesOf(trial)),
        ]
        assert.deepEqual(summary(lines), summary(json), 'the lines do not add up to the JSON answer')
        const events = await rig.request(() => kept || rig.build(graph), {
          method,
          isStrict,
          format: 'events',
          paths: isKept ? undefined : paths,
        })
        checkEvents(events.answer, lines.trial.answer)
        if (unselected.problem) return saw('failed')

        // A GET does not look behind the functions of the fields that it skips.
        if (method === 'POST') {
          assert.deepEqual(idsOf(writesOf(selected.trial)), idsOf(writesOf(unselected.trial)))
        }
        if (writesOf(selected.trial).length > 0) saw('wrote')
        if (selected.trial.leaves.length < unselected.trial.leaves.length) saw('pruned')
        const isDegraded = Object.keys(unselected.flags).length > 0
        saw(isDegraded ? 'degraded' : 'undegraded')
        if (method === 'POST') {
          const one = await rig.request(() => kept || rig.build(graph), {
            method,
            isStrict,
            paths,
            format: 'one',
          })
          assert.deepEqual(idsOf(writesOf(one)), idsOf(writesOf(selected.trial)))
          if (!selected.problem) {
            const wanted = [selected.values, Object.keys(selected.flags).length > 0]
            assert.deepEqual(
              [one.answer.body, /^item=/.test(one.answer.degraded)],
              wanted,
              'one source differs',
            )
          }
        }
        if (!isDegraded) assert.deepEqual([selected.problem, selected.flags], [undefined, {}])
        if (selected.problem) return
        for (const [name, value] of Object.entries(project(unselected.values, paths))) {
          if (!(name in unselected.flags)) assert.deepEqual(selected.values[name], value)
        }
      },
    }),
  ),
)

t.test(
  'a write is made at most once and seen through, and the caller is told',
  withRig((t, rig) =>
    holds(t, {
      runs: 1500,
      expected: ['left', 'stopped', 'expired', 'made', 'failed', 'unknown', 'went on alone'],
      generate(dice) {
        const { pick, chance, below } = dice
        const graph = randomGraph(dice)
        const moment = () => 100 * below(8) + 57
        const format = pick(['json', 'json', 'ndjson', 'stream'])
        return {
          graph,
          format,
          method: format === 'stream' ? 'POST' : pick(['POST', 'POST', 'GET']),
          paths: chance(30) ? randomPaths(dice, graph) : undefined,
          isStrict: chance(15),
          deadline: pick(['long', 'short']),
          ...(chance(40) ? { leavesAt: moment() } : chance(6) && { stopsAt: moment() }),
        }
      },
      async law({ graph, ...options }, saw) {
        const { trial, problem } = await attempt(rig, graph, () => rig.build(graph), options)
        const writes = writesOf(trial)
        const { guard } = graph.members
        if (options.format === 'stream' && guard?.op === 'write' && !guard.fails) {
          assert(trial.hasStreamGoneOn)
        } else if (options.format !== 'stream' && trial.answer) {
          assert(trial.answeredAt <= DEADLINES[options.deadline], 'late')
        }
        if (options.stopsAt !== undefined) {
          assert.deepEqual(
            trial.runningAtStop.filter(({ node }) => node.op === 'write'),
            [],
            'it stopped during a write',
          )
        }
        if (writes.length === 0) return
        if (!trial.answer) saw(options.stopsAt === undefined ? 'left' : 'stopped')
        if (problem?.status === 504) saw('expired')
        for (const { outcome } of problem?.writes ?? []) saw(outcome)
        if (writes.some(({ startedAt }) => startedAt > (options.leavesAt ?? trial.answeredAt))) {
          saw('went on alone')
        }
      },
    }),
  ),
)

t.test(
  'a read-only request makes no write, and is refused exactly if it would have made one',
  withRig((t, rig) =>
    holds(t, {
      runs: 500,
      expected: ['served', 'refused', 'refused in a line'],
      generate(dice) {
        const { pick, chance } = dice
        const graph = randomGraph(dice)
        const format = pick(['json', 'ndjson', 'stream'])
        return {
          graph,
          format,
          method: format === 'stream' ? 'POST' : pick(['POST', 'GET']),
          paths: chance(40) ? randomPaths(dice, graph) : undefined,
          isStrict: chance(15),
          deadline: pick(['long', 'short']),
        }
      },
      async law({ graph, ...options }, saw) {
        const usual = await rig.request(() => rig.build(graph), options)
        const trial = await rig.request(() => rig.build(graph), { ...options, isReadOnly: true })
        const { status, text, body, lines } = trial.answer
        assert.deepEqual(writesOf(trial), [], 'a write was made')
        if (writesOf(usual).length === 0) {
          assert.deepEqual(
            [status, withoutRequestId(text), idsOf(trial.leaves)],
            [usual.answer.status, withoutRequestId(usual.answer.text), idsOf(usual.leaves)],
          )
          return saw('served')
        }
        const problem = lines ? lines.at(-1).error : body
        assert.deepEqual([problem?.status, problem?.writes], [412, undefined], 'a write was skipped')
        assert.deepEqual(trial.logs, [])
        saw(lines ? 'refused in a line' : 'refused')
      },
    }),
  ),
)
