import { readFileSync } from 'node:fs'
import { compileShape, explain } from '../../schema/shape.js'
import { decodeText } from '../../schema/text.js'
import { StartError } from '../../settings/setting.js'
import { messageOf } from '../../util/misuse.js'
import { callsInWords, chainInWords } from './print.js'
import {
  inWords,
  isProblem,
  type OperationRow,
  type Outcome,
  type RouteTable,
  TABLE,
  type Table,
} from './table.js'

export function readTable(file: string): Table {
  const refusal = (why: string) =>
    new StartError(`${file} ${why}. Write it with: braid-bff check --json > ${file}`)
  let table: unknown
  try {
    table = JSON.parse(decodeText(readFileSync(file), undefined))
  } catch (error) {
    throw refusal(`cannot be read: ${(error as NodeJS.ErrnoException).code ?? messageOf(error)}`)
  }
  const shape = compileShape(TABLE)
  if (!shape.passes(table)) throw refusal(`is not a table of check: ${explain(shape, table)}`)
  return table as Table
}

/** A line for each difference. */
export function changesBetween(expected: Table, found: Table): string[] {
  return compared(expected.routes, found.routes, (name, before, now) => {
    if (!before || !now) return [`${name} ${now ? 'is new' : 'is gone'}`]
    return changesOfRoute(before, now).map((change) => `${name}: ${change}`)
  })
}

function changesOfRoute(before: RouteTable, now: RouteTable): string[] {
  return [
    ...change('the healthy answer', inWords(before.healthy), inWords(now.healthy)),
    ...compared(before.operations, now.operations, changesOfOperation),
    ...change('its longest chain', chainInWords(before.longestChain), chainInWords(now.longestChain)),
  ]
}

function changesOfOperation(label: string, before?: OperationRow, now?: OperationRow): string[] {
  if (!now) return [`${label} is no longer called`]
  if (!before) return [`${label} is a new call, whose outage gives ${inWords(now.outage)}`]
  const [wasRequired, isRequired] = [before, now].map(({ outage }) => isProblem(outage))
  const verdict =
    wasRequired === isRequired ? '' : `${label} is now ${isRequired ? 'required' : 'optional'}: `
  const cost = (row: OperationRow) => `${callsInWords(row)}${row.perItem ? `, ${row.perItem}` : ''}`
  return [
    ...change(
      verdict ? `${verdict}its outage` : `an outage of ${label}`,
      inWords(before.outage),
      inWords(now.outage),
    ),
    ...change(`a not-found of ${label}`, inWords(before.notFound), inWords(now.notFound)),
    ...compared(before.but ?? {}, now.but ?? {}, (name, was, is) => {
      const usual = name.startsWith('not-found') ? 'notFound' : 'outage'
      const words = (outcome: Outcome | undefined, row: OperationRow) => inWords(outcome ?? row[usual])
      return change(`${label} ${name}`, words(was, before), words(is, now))
    }),
    ...change(`the count of calls of ${label}`, cost(before), cost(now)),
  ]
}

function change(what: string, before: string, now: string): string[] {
  return before === now ? [] : [`${what} was [${before}] and is now [${now}]`]
}

function compared<T>(
  before: Record<string, T>,
  now: Record<string, T>,
  changesOf: (name: string, before?: T, now?: T) => string[],
): string[] {
  return Object.keys({ ...before, ...now }).flatMap((name) => changesOf(name, before[name], now[name]))
}
