import { byId, choice, element } from './dom.js'

const FEW_ROUTES = 6

export const keyOf = ({ method, path }) => `${method} ${path}`

export function showRoutes(routes, chosen, onChoose) {
  const hadFocus = byId('routes').contains(document.activeElement)
  const labels = routes.map((route) => {
    const title = element('b', {}, element('i', {}, route.method), ' ', route.path)
    const note = route.summary ? [element('small', { title: route.summary }, route.summary)] : []
    const label = choice('route', route === chosen, () => onChoose(route), title, ...note)
    label.dataset.words = [keyOf(route), route.summary, ...route.tags].join(' ').toLowerCase()
    return label
  })
  byId('routes').replaceChildren(...labels)
  byId('filter').hidden = routes.length <= FEW_ROUTES
  if (byId('filter').hidden) byId('filter').value = ''
  filter()
  if (hadFocus) byId('routes').querySelector(':checked')?.focus()
}

function filter() {
  const words = byId('filter').value.toLowerCase().split(/\s+/)
  const labels = [...byId('routes').children]
  for (const label of labels) label.hidden = !words.every((word) => label.dataset.words.includes(word))
  byId('no-match').hidden = labels.some((label) => !label.hidden)
}

byId('filter').oninput = filter
