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
  const takes: [name: string, parameter: Parameter | undefined, written: string][] = []
  const written = pieces.map((piece, index) => {
    if (index % 2 === 0) return encoded(piece)
    // grpc-gateway writes a value's form after its name: {name=shelves/*}.
    const own = piece.split('=')[0]!
    const parameter = parameters.find((one) => one.in === 'path' && one.name === own)
    const plain = own.replace(/^\W+|\W+$/g, '').replace(/\W+(\w)/g, (_, first: string) => first.toUpperCase())
    const name = names.claim(plain || 'value')
    takes.push([name, parameter, piece])
    const prefix =
      parameter?.style === 'matrix' ? `;${encoded(piece)}=` : parameter?.style === 'label' ? '.' : ''
    return `${prefix}{${name}}`
  })
  return { path: written.join(''), takes }
}

export function holdsSlashes(parameter: Parameter | undefined, written: string): boolean {
  const pattern = parameter?.schema?.resolved().text('pattern') ?? ''
  return /=.*(\/|\*\*)/.test(written) || pattern.replace(/\[[^\]]*\]/g, '').includes('/')
}

function encoded(text: string): string {
  if (/[{}\p{Cs}]/u.test(text)) throw new UnsupportedError('its path has a stray brace or a broken character')
  return text.replace(TO_ENCODE, encodeURIComponent)
}
