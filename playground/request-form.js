import { controlOf, field } from './controls.js'
import { byId, element } from './dom.js'
import { indented } from './json-text.js'
import { keep, kept } from './kept.js'
import { keyOf } from './route-list.js'

const HEADER_CONTROLS = ['authorization', 'claims', 'other-headers']

let route
/** Only what was changed, so that the rest follows the schema's examples. */
let edits

const nameOf = (input) => `${input.in} ${input.name}`

function valuesOf(input) {
  const edited = edits[nameOf(input)]
  // The schema may have lost a choice since.
  const isStale = input.choices && edited?.some((value) => !input.choices.includes(value))
  return edited && !isStale ? edited : input.example
}

function inputs() {
  const names = Object.keys(route.fields)
  const fields = {
    in: 'query',
    name: 'fields',
    hint: names.join(','),
    description: 'all if empty',
    example: [],
  }
  return names.length > 0 ? [...route.inputs, fields] : route.inputs
}

function edit(name, value) {
  edits[name] = value
  keep(keyOf(route), edits)
  byId('path').value = url()
}

function bodyControls() {
  if (route.kind === 'proxy' && route.method !== 'GET') {
    return [field('body', 'a file, sent as it is', element('input', { type: 'file', id: 'upload' }))]
  }
  if (route.body === undefined) return []
  const value = edits.body ?? indented(route.body)
  const oninput = ({ target }) => edit('body', target.value)
  const rows = Math.min(8, value.split('\n').length)
  const body = field(
    'body',
    'JSON',
    element('textarea', { id: 'body', spellcheck: false, rows, value, oninput }),
  )
  body.classList.add('wide')
  return [body]
}

export function showForm(chosen) {
  route = chosen
  edits = kept(keyOf(route), {})
  const controls = inputs().map((input) =>
    controlOf(input, valuesOf(input), (values) => edit(nameOf(input), values)),
  )
  byId('inputs').replaceChildren(...controls, ...bodyControls())
  byId('method').textContent = route.method
  byId('path').value = url()
}

export function resetForm() {
  keep(keyOf(route), {})
  showForm(route)
}

function url() {
  const path = route.template.replace(/(\/?)\{(\w+|\*)\}/g, (_, slash, name) => {
    const input = route.inputs.find((one) => one.in === 'path' && one.name === name)
    const text = valuesOf(input).map(encodeURIComponent).join(',')
    if (!text && !input.isRequired) return ''
    return slash + (name === '*' ? text.replaceAll('%2F', '/') : text)
  })
  const pairs = inputs()
    .filter((input) => input.in === 'query')
    .flatMap((input) => valuesOf(input).map((value) => [input.name, value].map(encodeURIComponent).join('=')))
    .map((pair) => (pair.startsWith('fields=') ? pair.replace(/%2C(%20)*/g, ',') : pair))
  // Two slashes would name another host.
  return `/${path.replace(/^\/+/, '')}${pairs.length > 0 ? '?' : ''}${pairs.join('&')}`
}

/** The request as the form has it. Throws for a header that cannot be sent. */
export function requestOfForm() {
  const headers = new Headers()
  const json = byId('body')?.value.trim()
  if (json) headers.set('content-type', 'application/json')
  if (byId('strict').checked) headers.set('prefer', 'handling=strict')
  if (byId('authorization').value.trim()) headers.set('authorization', byId('authorization').value)
  const claims = byId('claims-field').hidden ? '' : byId('claims').value.trim()
  // A header is bytes, which dev reads as UTF-8.
  if (claims) headers.set('x-mock-claims', String.fromCharCode(...new TextEncoder().encode(claims)))
  for (const line of byId('other-headers').value.split('\n')) {
    const [, name, value] = /^\s*([\w-]+)\s*:(.*)$/.exec(line) ?? []
    // dev takes the prefix off. Without it, the browser would drop Cookie and its like.
    if (name) headers.set(`x-playground-${name}`, value)
    else if (line.trim()) throw new Error(`Write a header as "Name: value"; one is "${line}".`)
  }
  return { url: url(), method: route.method, headers, body: json || byId('upload')?.files[0] }
}

/** Only mocks take a caller's word for its claims. */
export function offerClaims(isMocked) {
  byId('claims-field').hidden = !isMocked
  showHeaderCount()
}

function showHeaderCount() {
  const lines = HEADER_CONTROLS.filter((id) => !byId(id).parentElement.hidden)
    .flatMap((id) => byId(id).value.split('\n'))
    .filter((line) => line.trim())
  byId('headers-toggle').textContent = lines.length > 0 ? `Headers (${lines.length})` : 'Headers'
}

for (const id of HEADER_CONTROLS) {
  byId(id).value = kept(id, '')
  byId(id).oninput = () => (keep(id, byId(id).value), showHeaderCount())
}
showHeaderCount()
byId('headers-toggle').onclick = ({ target }) => {
  byId('headers').hidden = !byId('headers').hidden
  target.ariaExpanded = !byId('headers').hidden
}
byId('strict').checked = kept('strict', false)
byId('strict').addEventListener('change', () => keep('strict', byId('strict').checked))
