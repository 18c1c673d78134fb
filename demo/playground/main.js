import { chosenPurchase, offerPurchases, showWrites } from './checkout.js'
import { routeOf, ROUTES } from './routes.js'
import { Run } from './run.js'
import { choice, element, moodSwitch, showAnswer, showTimeline, showUnsent } from './views.js'

const byId = (id) => document.getElementById(id)
let run

const isCheckout = () => routeOf(byId('path').value)?.isCheckout ?? false

function showRequest() {
  byId('method').textContent = isCheckout() || routeOf(byId('path').value)?.body ? 'POST' : 'GET'
  byId('checkout').hidden = !isCheckout()
}

function show(changed) {
  showWrites(changed)
  showTimeline(changed)
  showAnswer(changed)
}

function send() {
  run?.cancel()
  const own = (run = new Run(show))
  const choices = { isStrict: byId('strict').checked, heals: byId('heal').checked }
  own.start(byId('path').value, { ...choices, purchase: chosenPurchase() })
  const draw = () => {
    if (!own.isTicking) return
    own.tick()
    showTimeline(own)
    requestAnimationFrame(draw)
  }
  draw()
  showAnswer(own)
  showWrites(own)
}

function awaitPress() {
  run?.cancel()
  showWrites({})
  showUnsent('Press Send. A checkout takes stock and makes an order, so it never runs by itself.')
}

/** Asks again after a change of the switches, unless that would buy something. */
function refresh() {
  if (!isCheckout()) send()
}

function chooseRoute({ path }) {
  byId('path').value = path
  showRequest()
  if (isCheckout()) awaitPress()
  else send()
}

async function setMood(service, mood) {
  await fetch(`playground/moods/${service}/${mood}`, { method: 'PUT' })
  // A client that is healing finds out by itself that the service is back.
  if (mood !== 'healthy' || !run.isHealing) refresh()
}

for (const route of ROUTES) {
  const label = [element('b', {}, route.title), element('small', {}, route.note)]
  byId('routes').append(choice('route', route === ROUTES[0], () => chooseRoute(route), ...label))
}
for (const [service, current] of Object.entries(await (await fetch('playground/moods')).json())) {
  byId('services').append(Object.assign(moodSwitch(service, current, setMood), { id: service }))
}
offerPurchases(awaitPress)
byId('strict').onchange = byId('heal').onchange = refresh
byId('path').oninput = showRequest
// Enter in a field is too easily pressed to buy something.
byId('path').onkeydown = (event) => {
  if (event.key === 'Enter' && isCheckout()) event.preventDefault()
}
byId('request').onsubmit = (event) => (event.preventDefault(), send())
chooseRoute(ROUTES[0])
