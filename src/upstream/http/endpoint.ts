import type { UpstreamSettings } from '../../settings/upstream.js'
import { FixedQuery } from './fixed-query.js'
import { credentialsIn } from './secrets.js'

/** What the exchanges with one upstream have in common. */
export interface Endpoint {
  readonly name: string
  readonly origin: string
  readonly settings: UpstreamSettings
  readonly keepHeaders: readonly string[]
  readonly fixedQuery: FixedQuery | undefined
  /** Braid's own, which not even the caller may see, should the upstream repeat them. */
  readonly credentials: readonly string[]
  /** Cancelled calls that undici still holds, waiting for a socket. */
  abandoned: number
}

export function endpointOf(
  name: string,
  settings: UpstreamSettings,
  keepHeaders: readonly string[],
): Endpoint {
  return {
    name,
    origin: new URL(settings.url).origin,
    settings,
    keepHeaders: keepHeaders.map((header) => header.toLowerCase()),
    fixedQuery: FixedQuery.of(settings),
    credentials: credentialsIn(settings),
    abandoned: 0,
  }
}
