import { parseJson, PastLimitError } from '../../schema/json.js'
import { isRecord } from '../../util/is-record.js'
import { BadParameter } from './bad-inputs.js'
import { MAX_DEPTH, nestBrackets } from './brackets.js'
import type { Parameter } from './parameter.js'

type Values = Record<string, unknown>

/** Gives the items that the values under a name stand for. Unset where commas separate nothing. */
export type Split = ((name: string, values: string[], item: Parameter) => string[]) | undefined

/**
 * Arranges the names and values of a query or a form as the lists and records that its schema declares. Text stays
 * text, for the schema to convert, and what makes no sense stays as it is, for the schema to refuse.
 */
export class ParameterReader {
  readonly #root: Parameter

  constructor(root: Parameter) {
    this.#root = root
  }

  /** A parameter that cannot be read is left out, and given to `refuse`, which says whether to go on. */
  read(given: Values, splitOf: (parameter: string) => Split, refuse: (bad: BadParameter) => boolean): Values {
    const root = this.#root
    const nested = this.#nest(given, refuse)
    const values: Values = {}
    for (const name in nested) {
      try {
        if (!root.names.has(name)) this.#refuseNearMiss(name)
        const value = this.#arrange(nested[name], root.member(name), name, splitOf(name))
        if (value !== undefined && name !== '__proto__') values[name] = value
      } catch (error) {
        if (!(error instanceof BadParameter)) throw error
        if (!refuse(error)) break
      }
    }
    return values
  }

  #nest(given: Values, refuse: (bad: BadParameter) => boolean): Values {
    try {
      return nestBrackets(given, this.#root)
    } catch (error) {
      if (!(error instanceof BadParameter)) throw error
      const others = Object.entries(given).filter(([name]) => name.split(/[[\]]/, 1)[0] !== error.steps[0])
      const goesOn = refuse(error) && others.length < Object.keys(given).length
      return goesOn ? this.#nest(Object.fromEntries(others), refuse) : {}
    }
  }

  /** Ignoring `user_id` would answer about another user, and look right. */
  #refuseNearMiss(name: string): void {
    const root = this.#root
    const start = name.split('[', 1)[0]!
    const meant =
      root.spellingOf(name) ?? root.spellingOf(start)?.replace(/\[\]$/, '').concat(name.slice(start.length))
    if (meant && meant !== name) throw this.#misspelt(name, meant)
    // These are qs's dots, and axios's mark for JSON.
    const [first = '', ...rest] = name.split(/\.|\{\}$/)
    if (rest.length > 0 && root.names.has(first) && root.member(first).takesRecord) {
      throw this.#misspelt(name, rest[0] ? `${first}[${rest.join('][')}]` : first)
    }
  }

  #arrange(value: unknown, parameter: Parameter, name: string, split: Split): unknown {
    if (typeof value === 'string') return this.#fromText(value, parameter, name, split)
    if (Array.isArray(value)) return parameter.takesList ? this.#items(value, parameter, name, split) : value
    if (!parameter.takesRecord || !isRecord(value)) return value
    if (ArrayBuffer.isView(value)) {
      throw new BadParameter(name, 'must be an object, not a file')
    }
    const record: Values = {}
    for (const key in value) {
      const meant = parameter.spellingOf(key)
      if (meant) throw this.#misspelt(`${name}[${key}]`, `${name}[${meant}]`)
      const member = this.#arrange(value[key], parameter.member(key), `${name}[${key}]`, split)
      if (member !== undefined && key !== '__proto__') record[key] = member
    }
    return record
  }

  /** Once they are apart, an item's own commas separate nothing, and an empty one cannot be left out. */
  #items(values: unknown[], { item }: Parameter, name: string, split: Split): unknown[] {
    const maySplit = split && !item.takesRecord && values.every(isString)
    const items = maySplit ? split(name, values, item) : values
    return items.map((one, index) => {
      const arranged = this.#arrange(one, item, `${name}[${index}]`, undefined)
      return arranged === undefined ? one : arranged
    })
  }

  #fromText(text: string, parameter: Parameter, name: string, split: Split): unknown {
    const { takesList, takesRecord, takesScalar, takesText } = parameter
    if (text === '') {
      if (takesList && !takesText) return []
      return parameter.heedsEmptyText ? text : parameter.takesNull ? null : undefined
    }
    if (takesText || (!takesList && !takesRecord)) return text
    // OpenAPI has no style for what nests, so its clients send JSON.
    if (text[0] === '{' ? takesRecord : text[0] === '[' && takesList) {
      const json = this.#fromJson(text, name)
      // As an item of text, `[1]` may be meant as it stands; so may any, where nothing separates items.
      const mayBeItem =
        Array.isArray(json) &&
        parameter.item.takesText &&
        !(json.every(isString) && (split || name.includes('[')))
      if (json !== undefined && !mayBeItem) return this.#arrange(json, parameter, name, undefined)
    }
    // Where it may also be a single value, the schema chooses.
    if (!takesList || (takesScalar && !text.includes(','))) return text
    return this.#items([text], parameter, name, split)
  }

  #fromJson(text: string, name: string): unknown {
    try {
      return parseJson(text, MAX_DEPTH)
    } catch (error) {
      if (error instanceof PastLimitError) throw new BadParameter(name, error.message)
      return undefined
    }
  }

  #misspelt(name: string, meant: string): BadParameter {
    return new BadParameter(name, `is unknown; it is spelt ${meant.slice(0, 200)}`, true)
  }
}

function isString(value: unknown): value is string {
  return typeof value === 'string'
}
