import { createRequire } from 'node:module'
import type * as undici from 'undici'

// Importing undici itself would make its agent the one that Node's own `fetch` uses, and Node 20's does not fit it.
const require = createRequire(import.meta.url)

export const Client = require('undici/lib/dispatcher/client.js') as typeof undici.Client
export const Pool = require('undici/lib/dispatcher/pool.js') as typeof undici.Pool

/** undici sends only its own kind. It is loaded when first needed, since much of `fetch` comes with it. */
export function newFormData(): FormData {
  const { FormData } = require('undici/lib/web/fetch/formdata.js') as Pick<typeof globalThis, 'FormData'>
  return new FormData()
}
