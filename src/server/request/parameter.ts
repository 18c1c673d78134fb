import { admittedTypesOf, possiblePartsOf } from '../../schema/branches.js'
import { Conjunction } from '../../schema/conjunction.js'
import { itemSchemasOf } from '../../schema/json-schema.js'
import { reachable, type SchemaNode } from '../../schema/node.js'
import { memoized } from '../../util/memoized.js'
import { looseName } from '../../util/spelling.js'

/** What a parameter, or a place within one, may hold: all that is needed to read it from names and text. */
export class Parameter {
  readonly takesList: boolean
  readonly takesRecord: boolean
  /** It may be a string, a number or a boolean, so text is not surely a list or a record. */
  readonly takesScalar: boolean
  /** It may be a string of any characters, commas among them. */
  readonly takesText: boolean
  readonly takesBoolean: boolean
  readonly takesNull: boolean
  /** The values that it names, by `enum` or `const`. */
  readonly listed: readonly unknown[]
  /** `name=` is a value of it, or one that its `minLength` is there to refuse. */
  readonly heedsEmptyText: boolean
  readonly names: ReadonlySet<string>
  readonly #spellings: ReadonlyMap<string, string>
  readonly #parts: readonly SchemaNode[]
  readonly #members = new Map<string, Parameter>()
  #others: Parameter | undefined
  #item: Parameter | undefined

  private constructor(nodes: readonly SchemaNode[]) {
    const parts = (this.#parts = [...reachable(nodes, possiblePartsOf)])
    const admits = (type: string) => nodes.some((node) => admittedTypesOf(node).includes(type))
    const named = new Set(nodes.flatMap((node) => [...Conjunction.of([node]).namedTypes()]))
    const fits = (value: unknown) => nodes.some((node) => Conjunction.of([node]).fits(value))
    this.names = new Set(parts.flatMap(({ schema }) => Object.keys(schema.properties ?? {})))
    this.takesList = admits('array') && named.has('array')
    this.takesRecord = admits('object') && (named.has('object') || this.names.size > 0)
    this.takesScalar = ['string', 'number', 'boolean'].some(admits)
    this.takesText = admits('string') && parts.some(isFreeText)
    this.takesBoolean = named.has('boolean')
    this.listed = parts.flatMap(({ schema }) => schema.enum ?? ('const' in schema ? [schema.const] : []))
    this.takesNull = fits(null)
    this.heedsEmptyText = fits('') || parts.some(({ schema }) => 'minLength' in schema)
    this.#spellings = new Map([...this.names].map((name) => [looseParameterName(name), name]))
  }

  /** A value of any one of `nodes`. The same nodes give the same parameter, so a recursive schema has an end of them. */
  static anyOf(nodes: readonly SchemaNode[]): Parameter {
    return Parameter.#of(Conjunction.of(nodes))
  }

  static readonly #of = memoized(({ roots }: Conjunction) => new Parameter(roots))

  /** The declared name that `name` is a misspelling of, by case, `_` or `-`. */
  spellingOf(name: string): string | undefined {
    return this.names.has(name) ? undefined : this.#spellings.get(looseParameterName(name))
  }

  declares(name: string): boolean {
    return (
      this.names.has(name) ||
      this.#parts.some(({ schema }) => schema.patternProperties || schema.additionalProperties)
    )
  }

  member(name: string): Parameter {
    if (!this.names.has(name)) {
      return (this.#others ??= this.#within(({ patternProperties = {}, additionalProperties }) => [
        ...Object.values(patternProperties),
        additionalProperties,
      ]))
    }
    if (!this.#members.has(name)) {
      const own = ({ properties = {} }: SchemaNode['schema']) =>
        Object.hasOwn(properties, name) ? [properties[name]] : []
      this.#members.set(name, this.#within(own))
    }
    return this.#members.get(name)!
  }

  get item(): Parameter {
    return (this.#item ??= this.#within((schema) => {
      const { positions, rest } = itemSchemasOf(schema)
      return [...positions, rest]
    }))
  }

  #within(pick: (schema: SchemaNode['schema']) => (SchemaNode['schema'] | boolean | undefined)[]): Parameter {
    const nodes = this.#parts.flatMap((part) =>
      pick(part.schema).flatMap((inner) => (inner ? part.child(inner) : [])),
    )
    return Parameter.anyOf(nodes)
  }
}

function isFreeText(node: SchemaNode): boolean {
  const { schema } = node
  const listsValues = 'const' in schema || schema.enum !== undefined
  return (
    !listsValues &&
    (schema.type === undefined ? possiblePartsOf(node).length === 0 : schema.type.includes('string'))
  )
}

function looseParameterName(name: string): string {
  return looseName(name.replace(/\[\]$/, ''))
}
