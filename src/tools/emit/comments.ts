import { stringifyJson } from '../../schema/json.js'
import { printable } from './text.js'

export interface Notes {
  description?: string
  deprecated?: boolean
  default?: unknown
}

const MAX_DEFAULT_LENGTH = 80

/** A doc comment and its line end, or nothing if there is nothing to say. Whatever the text holds, it stays text. */
export function commentOf({ description = '', deprecated, default: fallback }: Notes): string {
  const text = description
    .split(/\r\n|[\n\r\u0085\u2028\u2029]/)
    .map((line) => inert(line).trimEnd())
    .join('\n')
    .replace(/\n{3,}/g, '\n\n')
    .trim()
  const shown = fallback === undefined ? '' : stringifyJson(fallback)
  const lines = [
    ...(text ? text.split('\n') : []),
    ...(shown && shown.length <= MAX_DEFAULT_LENGTH ? [`@default ${inert(shown)}`] : []),
    ...(deprecated ? ['@deprecated'] : []),
  ]
  if (lines.length <= 1) return lines.map((line) => `/** ${line} */\n`).join('')
  return `/**\n${lines.map((line) => ` * ${line}`.trimEnd()).join('\n')}\n */\n`
}

/** Neither ends the comment nor gives a tool an order. `stripInternal` finds its tag even behind a backslash. */
function inert(line: string): string {
  return printable(line)
    .replaceAll('*/', '*\\/')
    .replaceAll('@internal', '&#64;internal')
    .replace(/(?<![\w\\])@(?=\w)/g, '\\@')
}
