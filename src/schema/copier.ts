import { compileFunction } from 'node:vm'

export type Normalize = (value: unknown) => unknown

export interface CopiedMember {
  readonly name: string
  /** Gives `undefined` to leave the member out. */
  readonly normalize: Normalize
  /** Makes the default, if the member has one. */
  readonly makeDefault: (() => unknown) | undefined
}

/** Copies a record's declared members. Generated, as validators are: a loop over names would look each one up anew. */
export function compileCopier(members: readonly CopiedMember[]): Normalize {
  const steps = members.map(({ name, makeDefault }, index) => {
    const key = JSON.stringify(name)
    const own = name in Object.prototype ? `Object.hasOwn(value, ${key}) && ` : ''
    const found = `${own}(member = value[${key}]) !== undefined && (member = normalize${index}(member)) !== undefined`
    const fallback = makeDefault ? ` || (member = makeDefault${index}()) !== undefined` : ''
    return `if (${found}${fallback}) copy[${key}] = member`
  })
  const code = `return (value) => {
    const copy = {}
    let member
    ${steps.join('\n')}
    return copy
  }`
  const names = members.flatMap((_, index) => [`normalize${index}`, `makeDefault${index}`])
  const make = compileFunction(code, names) as (...parts: unknown[]) => Normalize
  return make(...members.flatMap(({ normalize, makeDefault }) => [normalize, makeDefault]))
}
