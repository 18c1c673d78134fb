import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { Route } from '#dist/src/server/route.js'
import { clientModule } from '#dist/src/tools/client/module.js'
import { startApp } from './app.js'
import { scratch } from './processes.js'
import ts from './typescript.js'

export const clientSource = (routes) => clientModule(routes.map((route) => Route.definitionOf(route)))

/** The exports of the file that `braid-bff client` writes for `routes`. */
export function clientFor(t, routes) {
  const compilerOptions = { target: 'es2022', module: 'es2022' }
  const { outputText } = ts.transpileModule(clientSource(routes), { compilerOptions })
  return import(pathToFileURL(join(scratch(t, { 'api.mjs': outputText }), 'api.mjs')))
}

/** Serves `routes` on a socket, and gives their client. `sent` has each request that the client makes. */
export async function servedWithClient(t, routes, options) {
  const module = await clientFor(t, routes)
  const app = await startApp(t, { routes, ...options })
  const sent = []
  const api = module.createClient({
    baseUrl: app.url,
    fetch: (url, init) => (sent.push({ url: url.slice(app.url.length), ...init }), fetch(url, init)),
  })
  return { ...module, app, api, sent }
}

/** All that an iterable gives, and the error that ends it, if one does. */
export async function drain(iterable) {
  const values = []
  try {
    for await (const value of iterable) values.push(value)
    return { values }
  } catch (error) {
    return { values, error }
  }
}

export const errorOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`Expected an error; received ${String(value)}`)),
    (error) => error,
  )

/** A frontend's settings, with every check that one may have turned on and no types but the browser's. */
export const FRONTEND = {
  ...{ target: 'es2020', lib: ['es2020', 'dom'], types: [], module: 'esnext', moduleResolution: 'bundler' },
  ...{ strict: true, exactOptionalPropertyTypes: true, noUncheckedIndexedAccess: true, noUnusedLocals: true },
  ...{ noUnusedParameters: true, noImplicitReturns: true, noPropertyAccessFromIndexSignature: true },
  ...{ erasableSyntaxOnly: true, verbatimModuleSyntax: true, declaration: true, skipLibCheck: true },
  ...{ rootDir: '.', outDir: 'out' },
}
