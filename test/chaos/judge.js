import { isDeepStrictEqual } from 'node:util'
import { Either } from './truth.js'

const WRONG = -1

/** How many defaults `actual` holds, or WRONG if it holds anything that is neither the truth nor a default. */
function countDefaults(expected, actual) {
  if (expected instanceof Either) {
    return expected.defaults.some((one) => isDeepStrictEqual(one, actual))
      ? 1
      : countDefaults(expected.real, actual)
  }
  if (typeof expected !== 'object' || expected === null) {
    return expected === actual && actual !== undefined ? 0 : WRONG
  }
  if (!actual || Object.keys(actual).join() !== Object.keys(expected).join()) return WRONG
  const counts = Object.keys(expected).map((key) => countDefaults(expected[key], actual[key]))
  return counts.includes(WRONG) ? WRONG : counts.reduce((sum, count) => sum + count, 0)
}

/** Whether any of the fields was degraded. Throws at a wrong one. */
function judgeFields(expected, actual, flags, isStrict) {
  for (const [name, value] of Object.entries(actual)) {
    const defaults = countDefaults(expected[name], value)
    if (defaults === WRONG) throw new Error(`wrong or foreign value in ${name}`)
    if (defaults > 0 && (!flags[name] || flags[name] === 'stale')) {
      throw new Error(`unflagged default in ${name}`)
    }
    if (defaults === 0 && flags[name] && flags[name] !== 'stale') {
      throw new Error(`real data flagged as a default in ${name}`)
    }
    if (isStrict && flags[name]) throw new Error(`${name} is degraded despite handling=strict`)
  }
  return Object.values(flags).some(Boolean)
}

function judgeProblem({ isMissing, isStrict, mayBeDenied }, problem, requestId) {
  if (problem.requestId !== requestId) throw new Error('foreign request id')
  const couldBeMissing =
    problem.status === 404 && (isMissing || isStrict) && problem.failures[0].upstream === 'product'
  const couldBeRefused =
    (problem.status === 403 && mayBeDenied) ||
    ([409, 422].includes(problem.status) && problem.writes.some(({ outcome }) => outcome === 'failed'))
  if (![502, 503, 504].includes(problem.status) && !couldBeMissing && !couldBeRefused) {
    throw new Error(`unexpected status ${problem.status}`)
  }
  return 'failed'
}

/** Says whether an answer was undegraded, degraded or failed. Throws if it was untrue. */
export function judge(request, { status, headers, body, lines }) {
  const { fields, rows, isStrict, requestId, successStatus = 200 } = request
  if (headers['x-request-id'] !== requestId) throw new Error('foreign request id')
  if (status !== successStatus) return judgeProblem(request, body, requestId)

  const error = lines?.at(-1)?.error
  const shown = error ? lines.slice(0, -1) : lines
  let isDegraded
  let isComplete
  if (rows) {
    const judged = shown.map(({ degraded = {}, ...row }, index) =>
      judgeFields(rows[index] ?? {}, row, degraded, isStrict),
    )
    isDegraded = judged.includes(true)
    isComplete =
      shown.length === rows.length &&
      shown.every((row, index) => Object.keys(rows[index]).every((name) => name in row))
  } else {
    const settled = shown?.filter((line) => !line.done)
    const values = body ?? Object.fromEntries(settled.map(({ field, value }) => [field, value]))
    const flags =
      settled?.map(({ field, degraded }) => [field, degraded]) ??
      headers['x-degraded-sources']?.split(', ').map((pair) => pair.split('='))
    isDegraded = judgeFields(fields, values, Object.fromEntries(flags ?? []), isStrict)
    isComplete = Object.keys(values).length === Object.keys(fields).length && (!shown || shown.at(-1).done)
  }
  if (error) return judgeProblem(request, error, requestId)
  if (!isComplete) throw new Error('incomplete answer')
  return isDegraded ? 'degraded' : 'undegraded'
}
