import { LRUCache } from 'lru-cache'
import { Pause } from './pause.js'

const LEAST_MS = 1000
/** The longest wait when a token that has worked is refused somewhere new, which looks like a revocation. */
const LONGEST_IF_LIKELY_MS = 5000
const LONGEST_MS = 60_000

/**
 * Decides whether a 401 is worth a new token. A revoked token must be replaced soon, but an upstream that refuses every
 * token, or one resource to all of them, must not have one fetched for each call.
 */
export class RefusalPace {
  readonly #pause = new Pause(LEAST_MS, LONGEST_MS)
  /** The token that each resource first refused, until it accepts one. */
  readonly #refused = new LRUCache<string, object>({ max: 1000 })
  #lastAccepted: object | undefined = undefined
  #renewedAt = -Infinity

  noteAcceptance(token: object, resource: string): void {
    this.#lastAccepted = token
    const refused = this.#refused.size > 0 && this.#refused.get(resource)
    if (!refused || refused === token) return
    // A new token has helped.
    this.#refused.delete(resource)
    this.#pause.reset()
  }

  /** Gives whether the token may be replaced now. */
  noteRefusal(token: object, resource: string): boolean {
    const first = this.#refused.get(resource) ?? token
    this.#refused.set(resource, first)
    const sinceMs = performance.now() - this.#renewedAt
    const isLikely = token === this.#lastAccepted && first === token
    return sinceMs >= LEAST_MS && (this.#pause.leftMs <= 0 || (isLikely && sinceMs >= LONGEST_IF_LIKELY_MS))
  }

  noteRenewal(): void {
    this.#renewedAt = performance.now()
    this.#pause.begin()
  }
}
