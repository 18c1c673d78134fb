export { block, choice, element, moodSwitch, showAxis, stated } from '../demo/playground/views.js'

export const byId = (id) => document.getElementById(id)

export const counted = (count, noun) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`

/** Wraps `draw` so that it runs only for new data: drawing again would take the focus and the selection away. */
export function whenChanged(draw) {
  let drawn
  return (data) => {
    const text = JSON.stringify(data) ?? ''
    if (text !== drawn) draw(data)
    drawn = text
  }
}
