import assert from 'node:assert/strict'
import { canGive, canPass, canSucceed, dueAfter, mayFail } from './graph-model.js'
import { pathsWithin } from './holds.js'

// What holds of every request to a random graph.

/** The same parts of an answer, whichever format it came in. */
export function readAnswer({ status, headers, body, lines, degraded }) {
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

export const writesOf = ({ leaves }) => leaves.filter(({ node }) => node.op === 'write')
export const idsOf = (leaves) => leaves.map(({ node }) => node.id).sort()

/** No value goes out that the graph cannot give, past a failing guard, or as a default with no flag. */
export function checkValues(graph, { paths, isStrict, deadline }, { values, flags, problem }) {
  const mayDefault = (input) => !isStrict && (deadline === 'short' || mayFail(input))
  const { guard, ...fields } = graph.members
  if (!problem || Object.keys(values).length > 0) {
    assert(!guard || canSucceed(guard, mayDefault), 'past a failing guard')
    assert(!graph.check || canPass(graph.check), "past the route's guard")
    const isFlagged = Object.keys(values).every((name) => name in flags)
    assert(
      !graph.first || canSucceed(graph.first, isFlagged ? mayDefault : () => false),
      'past a failing step',
    )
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

function checkWrites(graph, { method, format, paths }, trial) {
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
  // The items of a stream are no part of the chain that made it.
  const returned = format === 'stream' ? [] : due.returnedWrites
  for (const node of mayHaveSkipped ? [] : [...due.writes, ...returned]) {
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

/** Makes one request, and checks all that holds of any request. */
export async function attempt(rig, graph, route, options) {
  const trial = await rig.request(route, options)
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
