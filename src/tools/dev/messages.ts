// What the supervisor, its server processes and the playground tell each other.
import type { Env } from '../../settings/setting.js'
import type { TracedCall, TracedGuard, TracedWarning } from '../trace.js'

export const MOODS = ['healthy', 'slow', 'frozen', 'failing'] as const
export type Mood = (typeof MOODS)[number]
/** By upstream. One that is not listed is healthy. */
export type Moods = Record<string, Mood>

/** The child's end of the pipe that its watchdog holds. */
export const WATCHDOG_FD = 4

/** Why code did not load, or stopped. */
export interface Fault {
  readonly message: string
  readonly file?: string
  readonly line?: number
  /** The import that led nowhere. */
  readonly missing?: { readonly specifier: string; readonly from: string }
  readonly excerpt?: { readonly line: number; readonly text: string }[]
}

export interface Input {
  readonly in: 'path' | 'query'
  readonly name: string
  readonly isRequired: boolean
  readonly isList: boolean
  /** An item may hold a comma, so each is sent under the name repeated. */
  readonly isRepeated: boolean
  readonly isJson: boolean
  /** All the values that it, or an item of it, may have. */
  readonly choices: string[] | undefined
  readonly description: string | undefined
  readonly hint: string
  readonly example: string[]
}

export interface RouteDescription {
  readonly method: string
  readonly path: string
  /** Such as `/orders/{id}`. */
  readonly template: string
  readonly kind: string
  readonly summary: string | undefined
  readonly tags: string[]
  readonly inputs: Input[]
  /** An example, as JSON. */
  readonly body: string | undefined
  /** The top-level names for `?fields=`, each with its spelling in `X-Degraded-Sources`. */
  readonly fields: Record<string, string>
}

export interface Loaded {
  readonly port: number
  readonly routes: RouteDescription[]
  readonly upstreams: string[]
  readonly servesRoot: boolean
  readonly hasOwnCors: boolean
  readonly shutdownTimeoutMs: number
}

/** How far one of the playground's requests has come. Times count from its arrival. */
export interface RequestReport {
  readonly requestId: string
  readonly ms: number
  readonly isOver: boolean
  readonly calls: TracedCall[]
  readonly guards: TracedGuard[]
  readonly warnings: TracedWarning[]
  /** A page cannot read these of a redirect. */
  readonly redirect: string | undefined
  /** The cause of a 500. */
  readonly bug: Fault | undefined
}

export interface LoadOrder {
  readonly env: Env
  readonly demoEnv: Env
  readonly moods: Moods
}

export interface ServerOptions {
  readonly routes: string
  readonly mock: boolean
  readonly cacheDirectory: string
}

export type ToChild =
  | ({ type: 'load' } & LoadOrder)
  | { type: 'moods'; moods: Moods }
  | { type: 'ping' }
  | { type: 'retire' }
  | { type: 'stop' }

export type FromChild =
  | { type: 'warm' }
  | { type: 'entry'; file?: string }
  | { type: 'uses'; file: string; stamp: string }
  | { type: 'loaded'; loaded: Loaded }
  | { type: 'fault'; fault: Fault }
  | { type: 'moods' }
  | { type: 'ping' }
  | { type: 'report'; report: RequestReport }
