import { createRequire } from 'node:module'
import { isModuleNamespaceObject } from 'node:util/types'
import { ProjectFiles } from './project-files.js'

/**
 * What a compiled file imports. Of CommonJS, Node names only the members that it can find without running it, and jiti
 * gives the bare exports once something has loaded it. Either way there is to be a default, and every member.
 */
export function asModule(exported: unknown, file: string): unknown {
  const members = Object(exported) as Record<PropertyKey, unknown>
  if (isModuleNamespaceObject(exported)) {
    const commonJs = createRequire(file).cache[file]?.exports as unknown
    if (commonJs !== members.default || !commonJs) return exported
    const all = Object(commonJs) as typeof members
    return new Proxy(members, {
      get: (_, name) => (name in members || name === 'then' ? members : all)[name],
    })
  }
  const isComplete = 'default' in members || ('__esModule' in members && ProjectFiles.isOwn(file))
  if (isComplete && !file.endsWith('.json')) return exported
  return new Proxy(members, { get: (_, name) => (name === 'default' ? exported : members[name]) })
}
