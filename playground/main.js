import { showAnswer } from './answer-view.js'
import { byId, counted, moodSwitch, stated, whenChanged } from './dom.js'
import { Exchange } from './exchange.js'
import { showFault } from './fault-view.js'
import { keep, kept } from './kept.js'
import { offerClaims, requestOfForm, resetForm, showForm } from './request-form.js'
import { keyOf, showRoutes } from './route-list.js'
import { showWarnings } from './warnings-view.js'
import { showWaterfall } from './waterfall.js'

const REDRAW_MS = 100

let route
let exchange
let version
let events

function begin(next) {
  exchange?.stop()
  exchange = next
  showAnswer(next, 'Press Send. This route may change something, so it never runs by itself.')
  showWaterfall(undefined)
  showWarnings([])
  showFault(byId('bug'), undefined)
  byId('stop').hidden = !next
}

function send(isAsked = true) {
  const mine = new Exchange(route, isAsked)
  begin(mine)
  let timer
  const draw = () => {
    timer = void clearTimeout(timer)
    if (exchange !== mine) return
    showAnswer(mine)
    if (mine.isOver && document.activeElement === byId('stop')) byId('send').focus()
    byId('stop').hidden = mine.isOver
  }
  mine.send(requestOfForm, () => (mine.isOver ? draw() : (timer ??= setTimeout(draw, REDRAW_MS))))
}

/** Asks again, where that changes nothing. */
function refresh() {
  if (route?.method === 'GET') send(false)
}

const drawForm = whenChanged(showForm)

function choose(chosen) {
  const isOther = !route || keyOf(route) !== keyOf(chosen)
  route = chosen
  drawForm(route)
  if (isOther) begin(undefined)
}

const drawRoutes = whenChanged((routes) => {
  byId('form').parentElement.hidden = routes.length === 0
  if (routes.length === 0) return (route = undefined)
  const wanted = route ? keyOf(route) : kept('route')
  choose(
    routes.find((one) => keyOf(one) === wanted) ?? routes.find(({ method }) => method === 'GET') ?? routes[0],
  )
  showRoutes(routes, route, (chosen) => (keep('route', keyOf(chosen)), choose(chosen), refresh()))
})

async function setMood(upstream, mood) {
  // If dev has gone, the status says so.
  await fetch(`moods/${upstream}/${mood}`, { method: 'PUT' }).then(refresh, () => {})
}

const drawSwitches = whenChanged((upstreams) => {
  byId('switches').replaceChildren(...upstreams.map((name) => moodSwitch(name, undefined, setMood)))
  byId('services').hidden = upstreams.length === 0
})

const drawMoods = whenChanged((moods) => {
  drawSwitches(Object.keys(moods))
  for (const [index, mood] of Object.values(moods).entries()) {
    byId('switches').children[index].querySelector(`[data-mood=${mood}] input`).checked = true
  }
})

const drawFault = whenChanged(({ fault, meanwhile }) => showFault(byId('fault'), fault, meanwhile))

function showStatus(state, text) {
  stated(byId('status'), state).textContent = text
}

function onState({ routes, moods, fault, isLoading, isMocked, meanwhile, ...state }) {
  if (isLoading) showStatus('pending', 'Loading…')
  else if (fault) showStatus('failed', 'The code has a fault')
  else {
    showStatus(
      'ok',
      `${counted(routes.length, 'route')}${isMocked ? ' on mock upstreams' : ''}, reloaded on each save`,
    )
  }
  offerClaims(isMocked)
  drawFault({ fault, meanwhile })
  drawRoutes(routes)
  drawMoods(moods)
  if (version !== state.version) refresh()
  version = state.version
}

function onReport(report) {
  if (report.requestId !== exchange?.id) return
  if (!exchange.isAsked && report.calls.some(({ isWrite }) => isWrite)) return begin(undefined)
  exchange.isReported = report.isOver
  exchange.redirect = report.redirect
  if (report.redirect) showAnswer(exchange)
  showWaterfall(report)
  showWarnings(report.warnings)
  showFault(byId('bug'), report.bug, 'Only the log and this page show the cause.')
}

/** A browser has six connections for a host, so a tab that is out of sight gives its own up. */
function listen() {
  const isAwaited = exchange && !exchange.isReported && !exchange.error
  if (document.hidden) return isAwaited || (events = void events?.close())
  if (events) return
  events = new EventSource('events')
  events.addEventListener('state', ({ data }) => onState(JSON.parse(data)))
  events.addEventListener('report', ({ data }) => onReport(JSON.parse(data)))
  events.onerror = () => showStatus('failed', 'braid-bff dev is not running')
}

byId('form').onsubmit = (event) => (event.preventDefault(), send())
document.onkeydown = (event) => {
  if (event.key !== 'Enter' || !route) return
  const isInField = event.target.matches('#form input:not([type=file])')
  if (event.ctrlKey || event.metaKey) (event.preventDefault(), send())
  // Enter in a field is too easily pressed to make a write.
  else if (isInField && route.method !== 'GET') event.preventDefault()
}
byId('form').onchange = ({ target }) => target.matches('select, [type=checkbox]') && refresh()
byId('stop').onclick = () => exchange.stop()
byId('reset').onclick = () => (resetForm(), refresh())
document.addEventListener('visibilitychange', listen)
listen()
