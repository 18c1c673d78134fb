import { choice, element, stated } from './views.js'

const USUAL = { userId: 1, productId: 202, quantity: 1, country: 'SE' }
const PURCHASES = [
  { title: 'Goes through', note: 'Reserve, then order', body: USUAL },
  { title: 'Guard refuses', note: 'The buyer has no email', body: { ...USUAL, userId: 3 } },
  { title: 'Order refused', note: 'The reservation is undone', body: { ...USUAL, country: 'AQ' } },
  { title: 'Out of stock', note: 'The first step fails', body: { ...USUAL, quantity: 500 } },
]

/** The colour and the meaning of each outcome in a problem's `writes`. */
const OUTCOMES = {
  made: ['degraded', 'It was made, and still stands.'],
  undone: ['ok', 'It was made, and then taken back.'],
  failed: ['failed', 'It was not made.'],
  unknown: ['degraded', 'It may have been made, so Braid undoes nothing.'],
}

let chosen

export const chosenPurchase = () => chosen.body

function choose(purchase) {
  chosen = purchase
  document.getElementById('purchase').textContent = JSON.stringify(purchase.body, null, 1).replace(
    /\s+/g,
    ' ',
  )
}

export function offerPurchases(onChange) {
  choose(PURCHASES[0])
  const choices = PURCHASES.map((purchase) => {
    const label = [element('b', {}, purchase.title), element('small', {}, purchase.note)]
    return choice('purchase', purchase === chosen, () => (choose(purchase), onChange()), ...label)
  })
  document.getElementById('purchases').replaceChildren(...choices)
}

function writeRow({ upstream, operation, outcome }) {
  const [state, meaning] = OUTCOMES[outcome]
  const name = [element('b', {}, `${upstream}.${operation}`), element('em', {}, outcome)]
  return stated(element('li', {}, element('span', { className: 'label' }, ...name), meaning), state)
}

function rowsOf({ route, problem }) {
  if (problem?.writes?.length > 0) return problem.writes.map(writeRow)
  if (!problem || !route?.isCheckout) return []
  // Only a problem that Braid itself has sent lists the writes.
  return problem.requestId
    ? [stated(element('li', {}, 'Nothing was written.'), 'none')]
    : [stated(element('li', {}, 'Braid did not answer, so the order may have been made.'), 'degraded')]
}

/** What a problem says of the request's writes. */
export function showWrites(run) {
  const rows = rowsOf(run)
  const section = document.getElementById('writes')
  section.hidden = rows.length === 0
  section.lastElementChild.replaceChildren(...rows)
}
