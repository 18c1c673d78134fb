import { createRequire } from 'node:module'
import type * as undici from 'undici'

// Importing undici itself would make its agent the one that Node's own `fetch` uses, and Node 20's does not fit it.
const require = createRequire(import.meta.url)

export const Client = require('undici/lib/dispatcher/client.js') as typeof undici.Client
export const Pool = require('undici/lib/dispatcher/pool.js') as typeof undici.Pool

export const buildConnector = require('undici/lib/core/connect.js') as typeof undici.buildConnector

export type Connector = undici.buildConnector.connector

/** A dispatcher lacks this method until undici itself is imported. */
export function methodOf<Name extends 'connect' | 'request'>(dispatcher: undici.Dispatcher, name: Name) {
  const method = require(`undici/lib/api/api-${name}.js`) as (...args: unknown[]) => unknown
  return method.bind(dispatcher) as undici.Dispatcher[Name]
}

/** undici sends only its own kind. It is loaded when first needed, since much of `fetch` comes with it. */
export function newFormData(): FormData {
  const { FormData } = require('undici/lib/web/fetch/formdata.js') as Pick<typeof globalThis, 'FormData'>
  return new FormData()
}

/** A failure of undici or of its socket, in words. */
export function causeOf({ code, message }: NodeJS.ErrnoException): string {
  return [code, message].filter(Boolean).join(': ')
}
