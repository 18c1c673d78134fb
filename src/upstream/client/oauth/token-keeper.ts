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
/** How long a write waits for a better token, before it tries the one that another call was refused with. */
const LONGEST_DOUBT_MS = 500

export interface Token {
  readonly header: string
  readonly renewAt: number
  readonly lastUseAt: number
}

/** What decides whether a call takes the token at hand while another is being fetched. */
interface Want {
  /** It has a second try, should the token be refused. */
  readonly isRepeatable: boolean
  readonly refused: Token | undefined
}

export type TokenListener = (token: Token | TokenError) => void

/**
 * Holds one service token, and decides when the issuer is asked: never twice at once, and with growing pauses while
 * it fails or while its tokens are refused. It renews only for a call, so an idle upstream costs nothing.
 */
export class TokenKeeper {
  readonly #waiting = new Map<TokenListener, Want>()
  readonly #afterFailure = new Pause(100, 10_000)
  readonly #refusals = new RefusalPace()
  #token: Token | undefined = undefined
  #failure: TokenError | undefined = undefined
  #isAsking = false
  #wasRefused = false
  /** Set while the token may be no good. */
  #doubt: NodeJS.Timeout | undefined = undefined

  /** Calls `listener` once, perhaps before returning. `ask` is used only if the issuer is due to be asked. */
  get(ask: () => Promise<Grant>, want: Want, listener: TokenListener): void {
    if (!this.#token || performance.now() >= this.#token.renewAt) this.#renew(ask)
    const result = this.#resultFor(want)
    if (result) listener(result)
    else this.#waiting.set(listener, want)
  }

  /** Gives whether it was waiting. */
  forget(listener: TokenListener): boolean {
    return this.#waiting.delete(listener)
  }

  noteAcceptance(token: Token, resource: string): void {
    this.#refusals.noteAcceptance(token, resource)
  }

  /** Gives whether there is another token, or may soon be. */
  noteRefusal(token: Token, resource: string, ask: () => Promise<Grant>): boolean {
    const mayRenew = this.#refusals.noteRefusal(token, resource)
    if (token !== this.#token) return true
    if (mayRenew || this.#isAsking) this.replace(ask)
    return (this.#wasRefused = this.#isAsking)
  }

  /** Asks for a new token, unless the issuer may not be asked now. */
  replace(ask: () => Promise<Grant>): void {
    if (this.#token) this.#renew(ask)
    if (!this.#isAsking || this.#wasRefused) return
    clearTimeout(this.#doubt)
    this.#doubt = setTimeout(() => this.#endDoubt(), LONGEST_DOUBT_MS).unref()
  }

  /** How long until the issuer may be asked again. */
  get pauseMs(): number {
    return Math.max(0, this.#afterFailure.leftMs)
  }

  /** Nothing, if the call is to wait for the issuer. The refusal of a token may have been about one resource. */
  #resultFor(want: Want): Token | TokenError | undefined {
    const usable = this.#token && performance.now() < this.#token.lastUseAt ? this.#token : undefined
    if (!this.#isAsking) return usable ?? this.#failure
    return usable === want.refused || (this.#doubt && !want.isRepeatable) ? undefined : usable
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
        this.#endAsking()
      },
      (error: TokenError) => {
        this.#failure = error
        this.#afterFailure.begin(Math.min(error.retryAfterMs ?? 0, LONGEST_RETRY_AFTER_MS))
        this.#endAsking()
      },
    )
  }

  #endAsking(): void {
    this.#isAsking = this.#wasRefused = false
    this.#endDoubt()
  }

  #endDoubt(): void {
    clearTimeout(this.#doubt)
    this.#doubt = undefined
    // All are judged first: one listener may make another leave, or have the issuer asked again.
    const results = [...this.#waiting].map(([listener, want]) => [listener, this.#resultFor(want)] as const)
    for (const [listener, result] of results) if (result && this.#waiting.delete(listener)) listener(result)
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
