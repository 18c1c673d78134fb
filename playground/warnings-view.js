import { byId, element, whenChanged } from './dom.js'

/** The coded warnings of one request. */
export const showWarnings = whenChanged((warnings) => {
  byId('warnings').hidden = warnings.length === 0
  byId('warnings').replaceChildren(
    ...warnings.map(({ code, message }) => element('li', {}, element('b', {}, code), message)),
  )
})
