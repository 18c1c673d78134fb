// A control for each kind of input. Each shows a list of texts, and gives the new list to `onChange`.
import { element } from './dom.js'

const MAX_CHECKBOXES = 12
const PLAIN = { spellcheck: false, autocomplete: 'off' }

export function controlOf(input, values, onChange) {
  const { isList, isRepeated, choices } = input
  const hasBoxes = isList && choices && choices.length <= MAX_CHECKBOXES
  const make = hasBoxes ? checkboxes : choices && !isList ? select : isList && isRepeated ? lines : text
  const where = input.in === 'path' ? 'path' : input.isRequired ? 'required' : ''
  const how = make === lines ? 'one a line' : make === text && isList ? 'with commas' : ''
  const notes = [where, how, input.description].filter(Boolean).join(' · ')
  return field(input.name, notes, make(input, values, onChange))
}

export function field(name, notes, control) {
  const isGroup = control.tagName === 'DIV'
  const caption = element(
    isGroup ? 'legend' : 'span',
    { className: 'caption', title: notes },
    element('b', {}, name),
    ` ${notes}`,
  )
  return element(isGroup ? 'fieldset' : 'label', { className: 'field' }, caption, control)
}

function text({ name, hint, isList }, values, onChange) {
  const itemsOf = (value) => (isList ? value.split(',').map((item) => item.trim()) : [value])
  const oninput = ({ target }) => onChange(itemsOf(target.value).filter(Boolean))
  return element('input', { ...PLAIN, name, placeholder: hint, value: values.join(', '), oninput })
}

function lines({ name, hint }, values, onChange) {
  const oninput = ({ target }) => onChange(target.value.split('\n').filter(Boolean))
  return element('textarea', {
    ...PLAIN,
    name,
    rows: 1,
    placeholder: hint,
    value: values.join('\n'),
    oninput,
  })
}

function select({ name, hint, choices, isRequired }, [value = ''], onChange) {
  const unset = isRequired
    ? []
    : [element('option', { value: '' }, hint.startsWith('default') ? `(${hint})` : '(not sent)')]
  const options = choices.map((one) => element('option', { value: one, selected: one === value }, one))
  const onchange = ({ target }) => onChange([target.value].filter(Boolean))
  return element('select', { name, onchange }, ...unset, ...options)
}

function checkboxes({ name, choices }, values, onChange) {
  const onchange = () => onChange(boxes.filter(({ checked }) => checked).map(({ value }) => value))
  const boxes = choices.map((value) =>
    element('input', { type: 'checkbox', name, value, checked: values.includes(value), onchange }),
  )
  return element('div', {}, ...boxes.map((box) => element('label', {}, box, box.value)))
}
