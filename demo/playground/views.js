// Everything is built from nodes and text, so that no answer can become markup.

const AXIS_STEPS_MS = [100, 200, 250, 500, 1000, 2000, 5000]
const MOODS = ['healthy', 'slow', 'frozen', 'failing']
const TOKENS = /("(?:[^"\\]|\\.)*")(:)?|(-?\d[\d.e+-]*|true|false|null)/g

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties)
  node.append(...children)
  return node
}

export function stated(node, state) {
  node.dataset.state = state
  return node
}

export function choice(name, checked, onchange, ...content) {
  return element(
    'label',
    {},
    element('input', { type: 'radio', name, checked, onchange }),
    element('span', {}, ...content),
  )
}

export function moodSwitch(service, current, setMood) {
  const moods = MOODS.map((mood) =>
    choice(`mood of ${service}`, mood === current, () => setMood(service, mood), mood),
  )
  moods.forEach((label, index) => (label.dataset.mood = MOODS[index]))
  return element('fieldset', {}, element('legend', {}, service), element('div', {}, ...moods))
}

function verdictOf({ route, rows, problem, isOver, isHealing, attempts, ms }) {
  const time = `${Math.round(ms)} ms`
  const degraded = rows.filter(({ state }) => state === 'degraded')
  const healed = rows.filter(({ healedMs }) => healedMs).map(({ name }) => name)
  const status = route?.isCheckout ? 201 : 200
  if (!isOver) {
    const course = route?.isCheckout
      ? 'First the guard, then each step in turn.'
      : 'Each field is sent the moment it settles.'
    return ['pending', time, course]
  }
  if (problem) return ['failed', `${problem.status ?? ''} ${problem.title} · ${time}`, problem.detail]
  if (degraded.length > 0) {
    const named = degraded.map(({ name, cause }) => `${name} (${cause})`).join(', ')
    const last = attempts.length > 0 ? ` Attempt ${attempts.length}: GET ${attempts.at(-1)}` : ''
    const healing = isHealing
      ? ` The client is asking again: make the service healthy, and watch.${last}`
      : ''
    const explanation = `The screen still gets its answer, and is told what is made up: ${named}.${healing}`
    return ['degraded', `${status} degraded · ${time}`, explanation]
  }
  if (route.isCheckout) {
    return ['ok', `201 created · ${time}`, 'The guard passed, the stock is reserved, and the order is made.']
  }
  if (healed.length === 0) {
    return ['ok', `200 whole · ${time}`, 'All real data, in the time of the longest chain of calls.']
  }
  const explanation = `The screen had a default on time, and now has the real ${healed.join(', ')}. It took only GET ${attempts.at(-1)}`
  return ['ok', `200 healed · ${time}`, explanation]
}

const healedAt = (ms) => ms && `healed after ${(ms / 1000).toFixed(1)} s`

/** Draws an axis with room for `ms`, and gives the time that it spans. */
export function showAxis(ms, steps = AXIS_STEPS_MS) {
  const step = steps.find((one) => one * 4 >= ms * 1.05) ?? ms / 3
  const ticks = [0, 1, 2, 3, 4].map((index) =>
    element('span', {}, `${Math.round(index * step)}${index === 4 ? ' ms' : ''}`),
  )
  document.getElementById('axis').replaceChildren(...ticks)
  return 4 * step
}

export function showTimeline(run) {
  const spanMs = showAxis(run.ms)
  const rows = run.rows.map(({ name, state, cause, healedMs, ms = run.ms }) => {
    const bar = element('span', { className: 'bar' })
    bar.style.width = `${(100 * ms) / spanMs}%`
    const label = element(
      'span',
      { className: 'label' },
      element('b', {}, name),
      element('em', {}, cause ?? healedAt(healedMs) ?? ''),
      `${Math.round(ms)} ms`,
    )
    return stated(element('li', {}, label, element('span', { className: 'track' }, bar)), state)
  })
  document.getElementById('waterfall').replaceChildren(...rows)
  document.getElementById('axis').hidden = rows.length === 0

  const [state, verdict, explanation] = verdictOf(run)
  stated(document.getElementById('verdict'), state).textContent = verdict
  document.getElementById('explanation').textContent = explanation
}

/** Empties both panels, for a request that has not been sent. */
export function showUnsent(hint) {
  for (const id of ['waterfall', 'json']) document.getElementById(id).replaceChildren()
  document.getElementById('axis').hidden = true
  stated(document.getElementById('verdict'), 'unsent').textContent = 'not sent'
  document.getElementById('explanation').textContent = hint
}

function highlighted(json) {
  const nodes = []
  let from = 0
  for (const { 0: token, 1: text, 2: colon, index } of json.matchAll(TOKENS)) {
    nodes.push(
      json.slice(from, index),
      element('span', { className: colon ? 'name' : text ? 'text' : 'literal' }, token),
    )
    from = index + token.length
  }
  return [...nodes, json.slice(from)]
}

export function block(json, state, badge, isColoured = true) {
  const mark = badge ? [element('mark', {}, badge)] : []
  return stated(
    element('span', { className: 'block' }, ...mark, ...(isColoured ? highlighted(json) : [json])),
    state,
  )
}

export function showAnswer({ rows, problem, isStream }) {
  const shown = rows.filter(({ value }) => value !== undefined)
  const badge = ({ cause, healedMs }) => (cause ? `default · ${cause}` : healedAt(healedMs))
  const member = (row, index) => {
    const json = JSON.stringify({ [row.name]: row.value }, null, 2).slice(2, -2)
    return block(index < shown.length - 1 ? `${json},` : json, row.state, badge(row))
  }
  const blocks = isStream
    ? shown.map((row) =>
        block(JSON.stringify(row.value, null, shown.length > 10 ? 0 : 2), row.state, badge(row)),
      )
    : shown.length > 0
      ? [block('{', 'ok'), ...shown.map(member), block('}', 'ok')]
      : []
  if (problem) blocks.push(block(JSON.stringify(problem, null, 2), 'failed', 'problem'))
  document.getElementById('json').replaceChildren(...blocks)
}
