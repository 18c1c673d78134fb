import type { FastifyServerOptions } from 'fastify'
import { lazyPackage } from '../../util/lazy-package.js'

type Build = (...args: unknown[]) => unknown

function lazyCompiler(name: string): Build {
  const factory = lazyPackage<() => Build>(name, 'fastify')
  return (...args) => factory()()(...args)
}

/**
 * Fastify's own validator and serializer, loaded only if a hook asks for one: Braid's routes use neither.
 * Not for an app with plugins, whose header schemas Fastify would no longer put in lower case.
 */
export const LAZY_COMPILERS = {
  compilersFactory: {
    buildValidator: lazyCompiler('@fastify/ajv-compiler'),
    buildSerializer: lazyCompiler('@fastify/fast-json-stringify-compiler'),
  },
} as FastifyServerOptions['schemaController']
