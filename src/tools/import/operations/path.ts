import { Names } from '../../emit/identifiers.js'
import { UnsupportedError } from '../errors.js'
import type { Parameter } from './described.js'

/** What a path may not hold as it is. A colon that starts a segment would be taken for a mistaken `:id`. */
const TO_ENCODE = /[^\w\-.~!$&'()*+,;=:@/?%[\]]+|%(?![\da-f]{2})|(?<=\/):/giu

/** The path as an operation takes it, and the parameter behind each of its arguments. */
export function pathOf(given: string, parameters: readonly Parameter[]) {
  // Documents add a fragment to have two operations on one path. It is never sent.
  const pieces = given
    .replace(/#.*/s, '')
    .replace(/^\/?/, '/')
    .split(/\{([^{}]+)\}/)
  const names = new Names()
  const takes: [name: string, parameter: Parameter | undefined][] = []
  const written = pieces.map((piece, index) => {
    if (index % 2 === 0) return encoded(piece)
    const parameter = parameters.find((one) => one.in === 'path' && one.name === piece)
    const plain = piece
      .replace(/^\W+|\W+$/g, '')
      .replace(/\W+(\w)/g, (_, first: string) => first.toUpperCase())
    const name = names.claim(plain || 'value')
    takes.push([name, parameter])
    const prefix =
      parameter?.style === 'matrix' ? `;${encoded(piece)}=` : parameter?.style === 'label' ? '.' : ''
    return `${prefix}{${name}}`
  })
  return { path: written.join(''), takes }
}

function encoded(text: string): string {
  if (/[{}\p{Cs}]/u.test(text)) throw new UnsupportedError('its path has a stray brace or a broken character')
  return text.replace(TO_ENCODE, encodeURIComponent)
}
