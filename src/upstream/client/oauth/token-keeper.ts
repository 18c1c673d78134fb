import { Pause } from './pause.js'
import { RefusalPace } from './refusal-pace.js'
import type { TokenError } from './token-answer.js'
import type { Grant } from './token-request.js'

/** Shares of a token's life. */
const RENEWED_AT = 0.75
const LAST_USED_AT = 0.95
/** An issuer that hands out one token until it expires gives ever shorter lives. */
const SHORTEST_LIFE_MS = 1000
/** An expiry in whole seconds may come that much early. */
const ROUNDING_MS = 1000
const UNSTATED_LIFE_MS = 5 * 60_000
const LONGEST_RETRY_AFTER_MS = 60_000

export interface Token {
  readonly header: string
  readonly renewAt: number
  readonly lastUseAt: number
}

export type TokenListener = (token: Token | TokenError) => void

/**
 * Holds one service token, and decides when the issuer is asked: never twice at once, and with growing pauses while
 * it fails or while its tokens are refused. It has no timer, so an idle upstream costs nothing.
 */
export class TokenKeeper {
  readonly #listeners = new Set<TokenListener>()
  readonly #afterFailure = new Pause(100, 10_000)
  readonly #refusals = new RefusalPace()
  #token: Token | undefined = undefined
  #failure: TokenError | undefined = undefined
  #isAsking = false
  /** The token may be no good, so calls wait for the answer of the issuer. */
  #isInDoubt = false
  #wasRefused = false

  /** Calls `listener` once, perhaps before returning. `ask` is used only if the issuer is due to be asked. */
  get(ask: () => Promise<Grant>, listener: TokenListener): void {
    const now = performance.now()
    if (!this.#token || now >= this.#token.renewAt) this.#renew(ask)
    const usable = this.#usableAt(now)
    if (usable && !this.#isInDoubt) listener(usable)
    else if (this.#isAsking) this.#listeners.add(listener)
    else listener(this.#failure!)
  }

  /** Gives whether it was waiting. */
  forget(listener: TokenListener): boolean {
    return this.#listeners.delete(listener)
  }

  noteAcceptance(token: Token, resource: string): void {
    this.#refusals.noteAcceptance(token, resource)
  }

  /** Gives whether there is another token, or may soon be. */
  noteRefusal(token: Token, resource: string, ask: () => Promise<Grant>): boolean {
    const mayRenew = this.#refusals.noteRefusal(token, resource)
    if (token !== this.#token) return true
    if (mayRenew || this.#isAsking) this.replace(ask)
    return (this.#wasRefused ||= this.#isInDoubt)
  }

  /** Has calls wait for a new token, unless the issuer may not be asked now. */
  replace(ask: () => Promise<Grant>): void {
    if (this.#token) this.#renew(ask)
    this.#isInDoubt = this.#isAsking
  }

  /** How long until the issuer may be asked again. */
  get pauseMs(): number {
    return Math.max(0, this.#afterFailure.leftMs)
  }

  #usableAt(now: number): Token | undefined {
    return this.#token && now < this.#token.lastUseAt ? this.#token : undefined
  }

  #renew(ask: () => Promise<Grant>): void {
    if (this.#isAsking || this.pauseMs > 0) return
    this.#isAsking = true
    const askedAt = performance.now()
    ask().then(
      (grant) => {
        this.#token = tokenOf(grant, askedAt)
        this.#afterFailure.reset()
        if (this.#wasRefused) this.#refusals.noteRenewal()
        this.#announce(this.#token)
      },
      (error: TokenError) => {
        this.#failure = error
        this.#afterFailure.begin(Math.min(error.retryAfterMs ?? 0, LONGEST_RETRY_AFTER_MS))
        // The refusal may have been about one resource, so the old token is better than none.
        this.#announce(this.#usableAt(performance.now()) ?? error)
      },
    )
  }

  #announce(result: Token | TokenError): void {
    this.#isAsking = this.#isInDoubt = this.#wasRefused = false
    // One listener may make another leave, or ask again.
    for (const listener of [...this.#listeners]) if (this.#listeners.delete(listener)) listener(result)
  }
}

/** Its life is counted from the request, since the answer may have been long on its way. */
function tokenOf({ token, lifeMs }: Grant, askedAt: number): Token {
  const after = (share: number, ms: number) =>
    Math.max(askedAt + share * (ms - ROUNDING_MS), performance.now() + share * SHORTEST_LIFE_MS)
  return {
    header: `Bearer ${token}`,
    renewAt: after(RENEWED_AT, lifeMs ?? UNSTATED_LIFE_MS),
    lastUseAt: after(LAST_USED_AT, lifeMs ?? Infinity),
  }
}
