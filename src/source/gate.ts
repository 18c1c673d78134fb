import { Effect, plan, type Plan } from './runtime/plan.js'
import { Source } from './source.js'

const NO_FALLBACK =
  'guard(check) with no value takes no fallback, which would let the caller go on. Put .optional() or .orElse(false) on ' +
  'the lookup within the check, or guard a value: guard(check, value).orElse(null, "denied")'

/** `guard(check)` with no value. Its only purpose is to stop a caller, so Braid can tell when it would not. */
export class Gate extends Source<void> {
  override orElse(): never {
    throw new TypeError(NO_FALLBACK)
  }

  override optional(): never {
    throw new TypeError(NO_FALLBACK)
  }

  override timeout(ms: number): Source<void> {
    return new Gate(Source.planOf(super.timeout(ms)))
  }
}

export function isGate(value: unknown): value is Gate {
  return value instanceof Gate
}

/** `member`, which waits for the gates beside it if it may write. */
export function behind<T>(gates: readonly Gate[], member: Source<T> | T): Plan<T> {
  const own = Source.planOf(member)
  if (gates.length === 0 || own.effect === Effect.ReadOnly || isGate(member)) return own
  return chainedTo(gates, own)
}

function chainedTo<T>(gates: readonly Gate[], own: Plan<T>): Plan<T> {
  const chained = gates.reduceRight<Source<T>>((next, gate) => gate.flatMap(() => next), new Source(own))
  const { effect, start } = Source.planOf(chained)
  return plan(effect | own.effect, start, true)
}
