import { choice, element, moodSwitch, showAnswer, showTimeline } from './views.js'

const PRODUCT_FIELDS = ['id', 'name', 'price', 'colors', 'sizes']
const COMBINED_FIELDS = ['user', 'order', 'product']
const ROUTES = [
  { title: 'Combined data', note: 'Three calls at once', path: '/combined-data', fields: COMBINED_FIELDS },
  {
    title: 'Unknown product',
    note: 'A 404 becomes a default',
    path: '/combined-data?productId=999',
    fields: COMBINED_FIELDS,
  },
  { title: 'Product page', note: 'A flat DTO', path: '/products/202', fields: PRODUCT_FIELDS },
  {
    title: 'Record a view',
    note: 'A write beside the reads',
    path: '/products/202/views',
    fields: PRODUCT_FIELDS,
    body: { userId: 1 },
  },
  {
    title: 'Order details',
    note: 'Calls that need other calls',
    path: '/orders/102/details',
    fields: ['order', 'user', 'lines'],
  },
  { title: 'Dashboard', note: 'Lists within lists', path: '/users/1/dashboard', fields: ['user', 'orders'] },
  { title: 'Order history', note: 'A stream of pages', path: '/users/3/order-history' },
  {
    title: 'Rows',
    note: 'Three streams zipped',
    path: '/combined-data/rows?userIds=1,2,3&orderIds=101,102,103&productIds=201,999,203',
  },
]

const byId = (id) => document.getElementById(id)
let route = ROUTES[0]
let inProgress

async function* linesOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader()
  let unfinished = ''
  for (let read; !(read = await reader.read()).done;) {
    const lines = (unfinished + read.value).split('\n')
    unfinished = lines.pop()
    yield* lines.map((line) => JSON.parse(line))
  }
}

/** The fields to wait for: the route's, less those that ?fields= leaves out. */
function expectedFields(path) {
  if (path.split('?')[0].replace(/\d+/, '') !== route.path.split('?')[0].replace(/\d+/, '')) return []
  const chosen = new URLSearchParams(path.split('?')[1]).get('fields')?.split(',')
  return (route.fields ?? []).filter((name) => !chosen || chosen.some((one) => one.split('.')[0] === name))
}

function record(run, line, ms) {
  if (line.done) return
  if (line.error) return void (run.problem = line.error)
  const isField = 'field' in line
  const name = isField ? line.field : `line ${run.rows.length + 1}`
  const row = run.rows.find((other) => other.name === name) ?? run.rows[run.rows.push({ name }) - 1]
  const causes = isField
    ? line.degraded
    : line.degraded &&
      Object.entries(line.degraded)
        .map((pair) => pair.join(' '))
        .join(', ')
  Object.assign(row, {
    ms,
    value: isField ? line.value : line,
    cause: causes,
    state: causes ? 'degraded' : 'ok',
  })
  run.isStream = !isField
}

async function send() {
  inProgress?.abort()
  const { signal } = (inProgress = new AbortController())
  const path = byId('path').value
  const began = performance.now()
  const run = { rows: expectedFields(path).map((name) => ({ name, state: 'pending' })), ms: 0, isOver: false }
  const draw = () => {
    if (signal.aborted || run.isOver) return
    run.ms = performance.now() - began
    showTimeline(run)
    requestAnimationFrame(draw)
  }
  draw()
  showAnswer(run)

  try {
    const headers = {
      accept: 'application/x-ndjson',
      ...(byId('strict').checked && { prefer: 'handling=strict' }),
    }
    const write = route.body && {
      method: 'POST',
      body: JSON.stringify(route.body),
      headers: { ...headers, 'content-type': 'application/json' },
    }
    // Relative, so that it works under a path prefix and never leaves this service.
    const response = await fetch(`.${path}`, { headers, signal, ...write })
    if (!response.ok) run.problem = await response.json()
    else if (!response.headers.get('content-type').includes('ndjson')) {
      throw new Error('that path is not one of the routes')
    } else {
      for await (const line of linesOf(response)) {
        record(run, line, performance.now() - began)
        showAnswer(run)
      }
    }
  } catch (error) {
    run.problem = { title: 'No answer', detail: error.message }
  }
  if (signal.aborted) return
  Object.assign(run, { ms: performance.now() - began, isOver: true })
  for (const row of run.rows.filter(({ state }) => state === 'pending')) {
    const failure = run.problem?.failures?.find(({ field }) => field === row.name)
    Object.assign(row, {
      ms: run.ms,
      state: failure ? 'failed' : 'cancelled',
      cause: failure?.kind ?? 'cancelled',
    })
  }
  showTimeline(run)
  showAnswer(run)
}

function chooseRoute(chosen) {
  route = chosen
  byId('path').value = route.path
  byId('method').textContent = route.body ? 'POST' : 'GET'
  send()
}

async function setMood(service, mood) {
  await fetch(`playground/moods/${service}/${mood}`, { method: 'PUT' })
  send()
}

for (const one of ROUTES) {
  byId('routes').append(
    choice(
      'route',
      one === route,
      () => chooseRoute(one),
      element('b', {}, one.title),
      element('small', {}, one.note),
    ),
  )
}
for (const [service, current] of Object.entries(await (await fetch('playground/moods')).json())) {
  byId('services').append(Object.assign(moodSwitch(service, current, setMood), { id: service }))
}
byId('strict').onchange = send
byId('request').onsubmit = (event) => (event.preventDefault(), send())
chooseRoute(route)
