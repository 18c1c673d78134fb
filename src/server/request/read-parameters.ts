import { parseJson, PastLimitError } from '../../schema/json.js'
import { isRecord } from '../../util/is-record.js'
import { Problem } from '../response/problem.js'
import { MAX_DEPTH, nest } from './brackets.js'
import type { Parameter } from './parameter.js'

type Values = Record<string, unknown>

/** Gives the items that the values under a name stand for. Unset where commas separate nothing. */
export type Split = ((name: string, values: string[], item: Parameter) => string[]) | undefined

const POSITION = /^\d+$/

/**
 * Arranges the names and values of a query or a form as the lists and records that its schema declares. Text stays
 * text, for the schema to convert, and what makes no sense stays as it is, for the schema to refuse.
 */
export class ParameterReader {
  readonly #label: string
  readonly #root: Parameter

  constructor(label: string, root: Parameter) {
    this.#label = label
    this.#root = root
  }

  read(given: Values, splitOf: (parameter: string) => Split): Values {
    const root = this.#root
    const values: Values = {}
    let bracketed: Values | undefined
    for (const name in given) {
      const owner = root.names.has(name) ? undefined : this.#ownerOf(name)
      if (owner !== undefined) (bracketed ??= {})[name] = given[name]
      else if (name !== '__proto__') values[name] = given[name]
    }
    if (bracketed) {
      // A list may come as `tag` and as `tag[]` at once.
      const owners = Object.keys(bracketed).map((name) => this.#ownerOf(name)!)
      const plain = Object.entries(values).filter(([name]) => owners.includes(name))
      Object.assign(values, nest(this.#label, { ...Object.fromEntries(plain), ...bracketed }))
    }
    for (const name in values) {
      const value = this.#arrange(values[name], root.member(name), name, splitOf(name))
      if (value === undefined) delete values[name]
      else values[name] = value
    }
    return values
  }

  /** The declared parameter that an undeclared name is a part of. Refuses a name that was surely meant for one. */
  #ownerOf(name: string): string | undefined {
    const root = this.#root
    const start = name.split('[', 1)[0]!
    if (start !== name && root.names.has(start)) return start
    // Ignoring `user_id` would answer about another user, and look right.
    const meant = root.spellingOf(name) ?? root.spellingOf(start)?.concat(name.slice(start.length))
    if (meant && meant !== name) throw this.#misspelt(name, meant)
    const [first = '', ...rest] = name.split('.')
    if (rest.length > 0 && root.names.has(first) && root.member(first).takesRecord) {
      throw this.#misspelt(name, `${first}[${rest.join('][')}]`)
    }
    return undefined
  }

  #arrange(value: unknown, parameter: Parameter, name: string, split: Split, isItem = false): unknown {
    if (typeof value === 'string') return this.#fromText(value, parameter, name, split, isItem)
    if (Array.isArray(value)) {
      if (!parameter.takesList) return value
      const areText = value.every((item) => typeof item === 'string')
      const items =
        split && areText && !parameter.item.takesRecord ? split(name, value, parameter.item) : value
      return this.#items(items, parameter, name)
    }
    if (!isPlain(value)) return value
    const keys = Object.keys(value)
    const isList =
      parameter.takesList || (parameter.takesRecord && !keys.some((key) => parameter.declares(key)))
    if (isList && keys.length > 0 && keys.every((key) => POSITION.test(key))) {
      // That is how qs writes an empty list.
      const isEmpty = keys.length === 1 && value[keys[0]!] === ''
      return isEmpty ? [] : this.#items(Object.values(value), parameter, name)
    }
    const record: Values = {}
    for (const key of keys) {
      const meant = parameter.spellingOf(key)
      if (meant) throw this.#misspelt(`${name}[${key}]`, `${name}[${meant}]`)
      const member = this.#arrange(value[key], parameter.member(key), `${name}[${key}]`, split)
      if (member !== undefined && key !== '__proto__') record[key] = member
    }
    return record
  }

  /** An item is whole: its commas separate nothing. */
  #items(items: unknown[], { item }: Parameter, name: string): unknown[] {
    return items.map((one, index) => this.#arrange(one, item, `${name}[${index}]`, undefined, true))
  }

  #fromText(text: string, parameter: Parameter, name: string, split: Split, isItem: boolean): unknown {
    const { takesList, takesRecord, takesScalar, takesText } = parameter
    if (text === '' && !isItem) {
      if (takesList && !takesText) return []
      return parameter.heedsEmptyText ? text : parameter.takesNull ? null : undefined
    }
    if (!takesList && !takesRecord) return text
    // Brackets cannot be described for these in OpenAPI, so its clients send JSON.
    const isNestedList = takesList && (parameter.item.takesRecord || name.includes('['))
    if (!takesText && ((text[0] === '{' && takesRecord) || (text[0] === '[' && isNestedList))) {
      const json = this.#fromJson(text, name)
      if (json !== undefined) return json
    }
    // Where it may also be a single value, the schema chooses.
    if (!takesList || takesText || (takesScalar && !text.includes(','))) return text
    return this.#arrange([text], parameter, name, split)
  }

  #fromJson(text: string, name: string): unknown {
    try {
      return parseJson(text, MAX_DEPTH)
    } catch (error) {
      if (error instanceof PastLimitError) throw new Problem(400, `${this.#label} ${name} ${error.message}.`)
      return undefined
    }
  }

  #misspelt(name: string, meant: string): Problem {
    return new Problem(400, `${this.#label} ${name} is unknown; it is spelt ${meant}.`)
  }
}

/** Not a file of a multipart form. */
function isPlain(value: unknown): value is Values {
  return (
    isRecord(value) &&
    [undefined, Object].includes((Object.getPrototypeOf(value) as object | null)?.constructor as never)
  )
}
