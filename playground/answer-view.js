import { block, byId, counted, element, stated } from './dom.js'
import { indented, partsOf } from './json-text.js'

const MAX_STREAM_LINES = 300
const MAX_INDENTED_LINES = 10
/** Past this, colouring each token would hold the page up. */
const MAX_COLOURED_LENGTH = 150_000

let fileUrl

const note = (text) => element('span', { className: 'note' }, text)
const plain = (text) => element('span', { className: 'block name' }, text)
const json = (text, state, badge) => block(text, state, badge, text.length <= MAX_COLOURED_LENGTH)
const badgeOf = (cause, what = 'default') => (cause === 'stale' ? cause : `${what} · ${cause}`)

function parsed(text) {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** `X-Degraded-Sources` marks the members that it names, or all of an answer that is one source. */
function ofJson({ text, response, route }) {
  const header = response.headers.get('x-degraded-sources')
  const causes = new Map(header?.split(', ').map((pair) => pair.split('=')))
  const all = indented(text)
  if (!response.ok) return { state: 'failed', nodes: [json(all, 'failed', 'problem')] }
  const parts = partsOf(all).map((part) => ({
    ...part,
    cause: part.name && causes.get(route.fields[part.name]),
  }))
  const state = header ? 'degraded' : 'ok'
  if (causes.has('item') && !parts.some(({ cause }) => cause)) {
    return { state, nodes: [json(all, state, badgeOf(causes.get('item'), 'holds a default'))] }
  }
  const isColoured = all.length <= MAX_COLOURED_LENGTH
  const nodes = parts.map(({ text, cause }) =>
    block(text, cause ? 'degraded' : 'ok', cause && badgeOf(cause), isColoured),
  )
  // A default for an optional member may be to leave it out.
  const unseen = [...causes].filter(([token]) => !parts.some(({ name }) => route.fields[name] === token))
  return {
    state,
    nodes: [
      ...nodes,
      ...unseen.map(([token, cause]) => json(`// ${token} is left out`, state, badgeOf(cause))),
    ],
  }
}

function ofLines({ text }) {
  const lines = text
    .split('\n')
    .slice(0, -1)
    .map((line) => {
      const { error, degraded } = parsed(line) ?? {}
      if (error?.requestId) return { line, state: 'failed', badge: 'problem' }
      if (!degraded) return { line, state: 'ok' }
      const causes =
        typeof degraded === 'string' ? degraded : [...new Set(Object.values(degraded))].join(', ')
      return { line, state: 'degraded', badge: badgeOf(causes) }
    })
  const shown = lines.filter(({ state }, index) => index < MAX_STREAM_LINES || state === 'failed')
  const nodes = shown.map(({ line, state, badge }) =>
    json(lines.length > MAX_INDENTED_LINES ? line : indented(line), state, badge),
  )
  if (shown.length < lines.length) {
    nodes.push(note(`${counted(lines.length - shown.length, 'more line')} not shown.`))
  }
  const state = ['failed', 'degraded'].find((bad) => lines.some((line) => line.state === bad)) ?? 'ok'
  return { state, nodes, size: counted(lines.length, 'line') }
}

function ofFile({ file, type, bytes }) {
  const about = note(`${type}, ${counted(bytes, 'byte')}. `)
  if (!file) return [about]
  about.append(element('a', { href: (fileUrl = URL.createObjectURL(file)), download: 'answer' }, 'Save'))
  return type.startsWith('image/') ? [about, element('img', { src: fileUrl, alt: 'The answer' })] : [about]
}

function contentOf(exchange) {
  const { response, text, type, bytes, isOver } = exchange
  if (!response) return { state: 'failed', nodes: [] }
  if (response.type === 'opaqueredirect') {
    return { state: 'ok', nodes: [note(`A redirect, which was not followed: ${exchange.redirect ?? '…'}`)] }
  }
  if (type.endsWith('ndjson')) return ofLines(exchange)
  if (type.endsWith('json') && isOver && parsed(text) !== undefined) return ofJson(exchange)
  const degraded = response.headers.get('x-degraded-sources')
  const state = !response.ok ? 'failed' : degraded ? 'degraded' : 'ok'
  if (bytes > 0) return { state, nodes: text ? [plain(text)] : ofFile(exchange) }
  return {
    state,
    nodes: isOver ? [note(`No body.${degraded ? ` Defaults were taken: ${degraded}.` : ''}`)] : [],
  }
}

/** The answer so far, or `hint` if nothing has been sent. */
export function showAnswer(exchange, hint) {
  URL.revokeObjectURL(fileUrl)
  const { response, error, isOver, isStopped, ms } = exchange ?? {}
  byId('verdict').hidden = !exchange
  byId('answer-headers').hidden = !response
  if (!exchange) return byId('json').replaceChildren(note(hint))

  const { state, nodes, size } = contentOf(exchange)
  if (error) nodes.push(note(`${response ? 'The answer broke off' : 'No answer'}: ${error}`))
  if (isStopped) nodes.push(note(`Stopped after ${counted(exchange.bytes, 'byte')}.`))
  byId('json').replaceChildren(...nodes)

  const word = error
    ? 'no answer'
    : isStopped
      ? 'stopped'
      : response?.ok && state !== 'ok'
        ? state
        : response?.statusText
  const verdict = [
    [response?.status, word].filter(Boolean).join(' '),
    size,
    isOver ? `${Math.round(ms)} ms` : 'waiting…',
  ]
  const shownState = !isOver ? 'pending' : error ? 'failed' : isStopped ? 'cancelled' : state
  stated(byId('verdict'), shownState).textContent = verdict.filter(Boolean).join(' · ')
  const headers = [...(response?.headers ?? [])].map((pair) => pair.join(': '))
  byId('answer-headers').lastElementChild.textContent = headers.join('\n')
}
