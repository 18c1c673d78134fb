import { hash } from 'node:crypto'
import type { Operation } from '../../policy/call.js'
import type { Invocation } from './invocation.js'

/**
 * Shares one caller's `Idempotency-Key` out among the writes of its request. An upstream takes two writes under one key
 * for the same write, so only one use of each operation keeps it. The others get keys that are made from it and from
 * what they send, and so are the same when the request is tried again, in whatever order its calls finish.
 */
export class IdempotencyKeys {
  readonly #callersKey: string
  readonly #claimed = new Set<Operation | string>()
  readonly #keepers = new Set<Invocation>()
  readonly #uses = new Map<string, number>()

  constructor(callersKey: string) {
    this.#callersKey = callersKey
  }

  /** Gives the caller's key to `write`, unless a write of the same operation or to the same URL has it. */
  claim(write: Invocation): void {
    const claims = [write.operation, `${write.declaration.name} ${write.operation.method} ${write.path}`]
    if (hasOwnKey(write) || claims.some((claim) => this.#claimed.has(claim))) return
    for (const claim of claims) this.#claimed.add(claim)
    this.#keepers.add(write)
  }

  /** `hasFixedOrder` says that no other write could have come before this one on another try. */
  apply(write: Invocation, hasFixedOrder: boolean): Invocation {
    if (hasFixedOrder) this.claim(write)
    if (hasOwnKey(write) || this.#keepers.delete(write)) return write
    const content = hash('sha256', JSON.stringify([write.resource, write.body, write.headers]), 'base64url')
    const use = this.#uses.get(content) ?? 0
    this.#uses.set(content, use + 1)
    const key = uuidOf(JSON.stringify([this.#callersKey, content, use]))
    const quote = this.#callersKey.startsWith('"') ? '"' : ''
    return { ...write, headers: { ...write.headers, 'idempotency-key': quote + key + quote } }
  }
}

function hasOwnKey({ headers }: Invocation): boolean {
  return headers?.['idempotency-key'] !== undefined
}

/** In the form of a name-based UUID, since some upstreams accept nothing else. */
function uuidOf(name: string): string {
  return hash('sha1', name).replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-5$3-8$4-$5')
}
