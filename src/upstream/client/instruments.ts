import { AsyncLocalStorage } from 'node:async_hooks'
import type { IncomingHttpHeaders } from 'node:http'
import type { Call, Send } from '../../policy/call.js'
import type { Policy } from '../../policy/policy.js'
import type { Env } from '../../settings/setting.js'
import type { Inspector, SourceRun } from '../../source/runtime/options.js'
import type { Tag } from '../../source/runtime/tag.js'
import type { Endpoint } from '../http/endpoint.js'
import type { Caller } from './caller.js'
import type { Invocation } from './invocation.js'

/** Called in place of the function of a `source()`, which is its `work`. */
export type SourceLayer = (work: () => unknown, about: SourceRun, caller: Caller) => unknown

/** Where the test kit, `dev` and `check` reach into upstream calls. A server has none. */
export interface Instruments {
  /** Gives the settings to use in place of `env`. */
  readonly envOf?: (env: Env) => Env
  /** Above all policies: it sees each call that a route makes. */
  readonly calls?: Policy
  /** Below all policies: it sees each try, and may answer in place of the socket. */
  readonly wire?: (next: Send, endpoint: Endpoint) => Send
  /** Below the metrics and spans of a `source()`. */
  readonly sources?: SourceLayer
  /** Called once for each request. */
  readonly inspect?: (caller: Caller) => Inspector
  /** Says who calls a route that needs these scopes, in place of a token and its issuer. `undefined` is no token. */
  readonly claims?: (headers: IncomingHttpHeaders, scopes: readonly string[]) => object | undefined
}

/** Clients take the instruments under which they are opened. So a `run()` within a hook is mocked as its route is. */
export const instruments = new AsyncLocalStorage<Instruments>()

/** What a call was made from. All its tries have the same. */
export interface Origin {
  readonly invocation: Invocation
  readonly caller: Caller
  readonly tag: Tag | undefined
}

/** Only a call under instruments has one. */
export function originOf(call: Call): Origin {
  return call.origin as Origin
}
