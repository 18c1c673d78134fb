import { ROUTES } from './routes.js'
import { Run } from './run.js'
import { choice, element, moodSwitch, showAnswer, showTimeline } from './views.js'

const byId = (id) => document.getElementById(id)
let run

function show(changed) {
  byId('method').textContent = changed.route?.body ? 'POST' : 'GET'
  showTimeline(changed)
  showAnswer(changed)
}

function send() {
  run?.cancel()
  const own = (run = new Run(show))
  own.start(byId('path').value, { isStrict: byId('strict').checked, heals: byId('heal').checked })
  const draw = () => {
    if (!own.isTicking) return
    own.tick()
    showTimeline(own)
    requestAnimationFrame(draw)
  }
  draw()
  showAnswer(own)
}

function chooseRoute({ path }) {
  byId('path').value = path
  send()
}

async function setMood(service, mood) {
  await fetch(`playground/moods/${service}/${mood}`, { method: 'PUT' })
  // A client that is healing finds out by itself that the service is back.
  if (mood !== 'healthy' || !run.isHealing) send()
}

for (const route of ROUTES) {
  const label = [element('b', {}, route.title), element('small', {}, route.note)]
  byId('routes').append(choice('route', route === ROUTES[0], () => chooseRoute(route), ...label))
}
for (const [service, current] of Object.entries(await (await fetch('playground/moods')).json())) {
  byId('services').append(Object.assign(moodSwitch(service, current, setMood), { id: service }))
}
byId('strict').onchange = byId('heal').onchange = send
byId('request').onsubmit = (event) => (event.preventDefault(), send())
chooseRoute(ROUTES[0])
