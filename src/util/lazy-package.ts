import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

/**
 * A CommonJS package that is loaded at its first use, so that a start does not wait for what few requests need.
 * `owner` is the package that depends on it, if Braid does not.
 */
export function lazyPackage<Exports>(name: string, owner?: string): () => Exports {
  let loaded: Exports | undefined
  return () => (loaded ??= (owner ? createRequire(require.resolve(owner)) : require)(name) as Exports)
}
