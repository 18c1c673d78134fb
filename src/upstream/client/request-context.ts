import type { JsonMemo } from '../../policy/cache/json-memo.js'
import type { Limits, ScopeOptions } from '../../source/runtime/options.js'
import type { ReadOnlyMode } from '../../source/runtime/read-only.js'
import type { Scope } from '../../source/runtime/scope.js'
import { WriteLog } from '../../source/runtime/write-log.js'
import type { Caller, Headers } from './caller.js'
import type { Clients } from './clients.js'
import { IdempotencyKeys } from './idempotency-keys.js'
import type { Invocation } from './invocation.js'
import type { ProxiedRequest } from './proxied-request.js'

/** Kept response headers, by upstream and then by lower-case header name. */
export type UpstreamHeaders = Record<string, Record<string, string | string[] | undefined> | undefined>

/** Set while a route's function runs. */
let keysOfRoute: IdempotencyKeys | undefined

export function noteDeclaredWrite(write: Invocation): void {
  keysOfRoute?.claim(write)
}

/** What the sources of one request run with: its caller, its limits and the app's clients. */
export class RequestContext implements ScopeOptions, Caller {
  readonly clients: Clients
  readonly limits: Limits
  readonly headers: Headers
  readonly requestId: string
  readonly writes: WriteLog
  maxSilenceMs: number | undefined = undefined
  strict = false
  expectsWrites = false
  readOnly: ReadOnlyMode | undefined = undefined
  span: unknown = undefined
  onNestedRun: (() => void) | undefined = undefined
  upstreamHeaders: UpstreamHeaders | undefined = undefined
  proxied: ProxiedRequest | undefined = undefined
  /** That of the largest cache entry that the request has read. */
  jsonMemo: JsonMemo | undefined = undefined
  #keys: IdempotencyKeys | undefined = undefined

  constructor(clients: Clients, headers: Headers, requestId: string) {
    this.clients = clients
    this.limits = clients.limits
    this.headers = headers
    this.requestId = requestId
    this.writes = new WriteLog(requestId, clients.log, clients.unfinishedWrites)
  }

  get aroundSource(): ScopeOptions['aroundSource'] {
    const around = this.clients.instruments?.sources
    return around && ((work, about) => around(work, about, this))
  }

  /** Unset if the caller sent no key. */
  get idempotencyKeys(): IdempotencyKeys | undefined {
    const callersKey = this.headers['idempotency-key']
    return callersKey ? (this.#keys ??= new IdempotencyKeys(String(callersKey))) : undefined
  }

  /** Calls the route's function. The writes that it declares itself come in a fixed order, whenever they start. */
  build<Request, Built>(route: { build(request: Request): Built }, request: Request): Built {
    keysOfRoute = this.idempotencyKeys
    try {
      return route.build(request)
    } finally {
      keysOfRoute = undefined
    }
  }

  noteJsonMemo(memo: JsonMemo): void {
    if (memo.entryBytes > (this.jsonMemo?.entryBytes ?? 0)) this.jsonMemo = memo
  }

  keepHeaders(upstream: string, headers: Readonly<Record<string, string | string[]>>): void {
    const kept = (this.upstreamHeaders ??= {})
    kept[upstream] = { ...kept[upstream], ...headers }
  }
}

export function contextOf({ options }: Scope): RequestContext {
  if (options instanceof RequestContext) return options
  throw new TypeError(
    'An upstream call needs a request: return its stream from a route, or read it through run(stream)',
  )
}
