import { readFileSync } from 'node:fs'
import { isAbsolute, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { ProjectFiles } from '../../server/app/project-files.js'
import { messageOf } from '../../util/misuse.js'
import type { Fault } from './messages.js'

const LINES_AROUND = 2
const MAX_LINE_LENGTH = 200
/** How jiti ends the message of a syntax error. */
const PARSE_PLACE = /\s*\n (\S.*):(\d+):\d+(?=\n|$)/
const MISSING_IMPORT = /Cannot find module '(.+)'\nRequire stack:\n- (.+)(?:\n- .+)*/
const STACK_FRAME = /^ +at (?:async )?(?:.*? \()?(.+?):(\d+):\d+\)?$/gm

type Place = Pick<Fault, 'file' | 'line' | 'excerpt'>

/** A fault whose place is known, though nothing was thrown there. */
export class PlacedError extends Error {
  constructor(
    message: string,
    readonly file: string,
    readonly line: number,
  ) {
    super(message)
  }
}

/** What went wrong, and where in the team's own files. */
export function faultOf(error: unknown): Fault {
  const message = messageOf(error)
  const cause = error instanceof Error ? error.cause : undefined
  if (cause instanceof PlacedError) return { message, ...placeAt(cause.file, cause.line) }
  const parse = PARSE_PLACE.exec(message)
  if (parse) return { message: message.replace(parse[0], ''), ...placeAt(parse[1]!, Number(parse[2])) }

  const [whole, specifier, from] = MISSING_IMPORT.exec(message) ?? []
  if (whole) {
    const quoted = ["'", '"'].map((quote) => quote + specifier! + quote)
    const index = linesOf(from!).findIndex((text) => quoted.some((one) => text.includes(one)))
    const shorter = message.replace(whole, () => `Cannot find module '${specifier}'`)
    return { message: shorter, missing: { specifier: specifier!, from: from! }, ...placeAt(from!, index + 1) }
  }
  return { message, ...placeInStack(stacksOf(error)) }
}

/** The deepest cause first, since it was thrown nearest to the mistake. */
function stacksOf(error: unknown, depth = 0): string {
  return error instanceof Error && depth < 8 ? `${stacksOf(error.cause, depth + 1)}\n${error.stack}` : ''
}

/** The innermost frame that is the team's own. Compiling keeps the lines' numbers. */
export function placeInStack(stack: string): Place {
  for (const [, location, line] of stack.matchAll(STACK_FRAME)) {
    const file = location!.startsWith('file:') ? fileURLToPath(location!) : location!
    if (isAbsolute(file) && ProjectFiles.isOwn(file)) return placeAt(file, Number(line))
  }
  return {}
}

function placeAt(file: string, line: number): Place {
  if (line === 0) return { file: shownPath(file) }
  const excerpt = linesOf(file)
    .map((text, index) => ({ line: index + 1, text: text.slice(0, MAX_LINE_LENGTH) }))
    .slice(Math.max(0, line - 1 - LINES_AROUND), line + LINES_AROUND)
  return { file: shownPath(file), line, excerpt }
}

/** The line of `.env` that a complaint is about. It is not quoted, since it may hold a secret. */
export function placeOfSetting(message: string): Place {
  const lines = linesOf('.env')
  for (const [, name] of message.matchAll(/^ +- ([A-Z][A-Z\d_]+) /gm)) {
    const index = lines.findLastIndex((text) => new RegExp(`^\\s*(export\\s+)?${name}\\s*[=:]`).test(text))
    if (index >= 0) return { file: '.env', line: index + 1 }
  }
  return {}
}

function linesOf(file: string): string[] {
  try {
    return readFileSync(file, 'utf8')
      .trimEnd()
      .split(/\r\n?|\n/)
  } catch {
    return []
  }
}

export function shownPath(file: string): string {
  return relative('.', file).replaceAll(sep, '/') || '.'
}

/** On one line, unless the message has more. */
export function summaryOf({ message, file, line }: Fault): string {
  return file ? `${file}${line ? `:${line}` : ''}: ${message}` : message
}

export function textOfFault(fault: Fault): string {
  const lines = (fault.excerpt ?? []).map(
    ({ line, text }) => `${line === fault.line ? '>' : ' '} ${String(line).padStart(4)} | ${text}`,
  )
  return [summaryOf(fault), ...lines].join('\n')
}
