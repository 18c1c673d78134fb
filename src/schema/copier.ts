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
  const keys = members.map(({ name }) => JSON.stringify(name))
  const reads = members.map(({ name, makeDefault }, index) => {
    const [key, member] = [keys[index]!, `member${index}`]
    const own = name in Object.prototype ? `!Object.hasOwn(value, ${key}) ? undefined : ` : ''
    return `let ${member} = ${own}value[${key}]
    if (${member} !== undefined) ${member} = normalize${index}(${member})
    ${makeDefault ? `if (${member} === undefined) ${member} = makeDefault${index}()` : ''}`
  })
  // A literal is made at its full size, where an object that grows leaves garbage at every third member.
  const code = `return (value) => {
    ${reads.join('\n')}
    if (${keys.map((_, index) => `member${index} !== undefined && `).join('')}true) {
      return { ${keys.map((key, index) => `${key}: member${index}`).join()} }
    }
    const copy = {}
    ${keys.map((key, index) => `if (member${index} !== undefined) copy[${key}] = member${index}`).join('\n')}
    return copy
  }`
  const names = members.flatMap((_, index) => [`normalize${index}`, `makeDefault${index}`])
  const make = compileFunction(code, names) as (...parts: unknown[]) => Normalize
  return make(...members.flatMap(({ normalize, makeDefault }) => [normalize, makeDefault]))
}
