import { Failure } from '../../source/failure.js'
import { Problem } from '../../source/problem.js'
import type { SourceRun } from '../../source/runtime/options.js'
import { copyWithCycles } from '../../util/copy.js'
import { spellingOf, warnOnce } from '../../util/spelling.js'
import type { SourceCall } from './types.js'

/** Gives a value, perhaps later, or gives or throws a `Failure`. */
type SourceStub = (call: SourceCall) => unknown

/** The `source()` functions of one test: what stands in for them, and which were asked. */
export class SourceStubs {
  readonly calls: SourceCall[] = []
  readonly #byName = new Map<string, SourceStub>()
  readonly #mocksTheRest: boolean
  readonly #mistakes: unknown[]

  constructor(mocksTheRest: boolean, mistakes: unknown[]) {
    this.#mocksTheRest = mocksTheRest
    this.#mistakes = mistakes
  }

  set(name: string, stub: SourceStub): void {
    this.#byName.set(name, stub)
  }

  readonly layer = (work: () => unknown, about: SourceRun): unknown => {
    const { name, mock, signal } = about
    if (name === undefined) return mock ? this.#answer(about, () => this.#mockOf(about)) : work()
    const call = { name, isCancelled: false }
    this.calls.push(call)
    signal.addEventListener('abort', () => (call.isCancelled = true))
    const stub = this.#byName.get(name)
    if (stub) return this.#answer(about, () => stub(call))
    if (mock) return this.#answer(about, () => this.#mockOf(about))
    return work()
  }

  /**
   * A name cannot be checked until a source has it, so this looks at the stubs that nothing has used. Until the test
   * `isOver`, a later request may still use one. `operations` are the labels of those that were called.
   */
  noteUnused(operations: readonly string[], isOver: boolean): void {
    const used = new Set(this.calls.map(({ name }) => name))
    const unstubbed = [...used].filter((name) => !this.#byName.has(name))
    for (const name of [...this.#byName.keys()].filter((one) => !used.has(one))) {
      const unused = `No source() named ${name} has used its stub`
      const meant = meantBy(name, unstubbed)
      const othersRan = `${unused}, and these ran with none: ${unstubbed.join(', ')}. Correct the name, or remove the stub`
      if (operations.includes(name)) {
        this.#refuse(name, `${unused}. To stub the operation, give it in place of its name`)
      } else if (meant) {
        this.#refuse(name, `${unused}, and ${meant} has none. Correct the name, or stub that one too`)
      } else if (unstubbed.length > 0 && isOver) this.#refuse(name, othersRan)
      // Many tests never close their app.
      else if (unstubbed.length > 0) warnOnce(othersRan)
    }
  }

  /** An empty list for a misspelt name would pass for proof that the source never ran. */
  callsOf(name: string): SourceCall[] {
    const own = this.calls.filter((call) => call.name === name)
    const isKnown = own.length > 0 || this.#byName.has(name)
    const meant =
      !isKnown &&
      meantBy(
        name,
        this.calls.map((call) => call.name),
      )
    if (meant) {
      throw new Error(`No source() named ${name} has run, but ${meant} has. Correct the name, or stub it`)
    }
    return own
  }

  #refuse(name: string, message: string): void {
    this.#byName.delete(name)
    this.#mistakes.push(new Error(message))
  }

  #mockOf({ name, mock }: SourceRun): unknown {
    if (this.#mocksTheRest) return mock!.value
    throw new Error(
      name === undefined
        ? 'A source() with a mock has no name. Name it and stub it, or give testApp mock: true'
        : `The source() named ${name} has no stub. Stub it, or give testApp mock: true`,
    )
  }

  async #answer({ name }: SourceRun, make: () => unknown): Promise<unknown> {
    try {
      // Never within the route's own step.
      const answer = await Promise.resolve().then(make)
      if (answer instanceof Error) throw answer
      return copyWithCycles(answer)
    } catch (error) {
      if (error instanceof Problem) throw error
      if (error instanceof Failure) throw withUpstream(error, name)
      this.#mistakes.push(error)
      throw new Failure('invalid', 'its stub failed', { upstream: name })
    }
  }
}

/** `check` prints a source as `source(name)`. */
function meantBy(name: string, known: readonly string[]): string | undefined {
  return spellingOf(name.replace(/^source\((.*)\)$/, '$1'), known)
}

/** A copy, since one failure may answer several sources. A subclass cannot be copied, and names its upstream itself. */
function withUpstream(failure: Failure, upstream: string | undefined): Failure {
  if (failure.upstream !== undefined || failure.constructor !== Failure) return failure
  return new Failure(failure.kind, failure.message, { upstream, cause: failure.cause })
}
