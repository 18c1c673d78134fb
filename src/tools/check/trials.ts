import { randomUUID } from 'node:crypto'
import type { InjectOptions, LightMyRequestResponse } from 'fastify'
import { stringifyJson } from '../../schema/json.js'
import { EVENT_STREAM } from '../../server/request/negotiation.js'
import { isFeed } from '../../server/response/feeds.js'
import { type Definition, Route } from '../../server/route.js'
import { Failure, type FailureKind, singleFailures } from '../../source/failure.js'
import type { Report } from '../../telemetry/report.js'
import type { Instruments } from '../../upstream/client/instruments.js'
import { messageOf } from '../../util/misuse.js'
import { mockReply, operationOf } from '../mock/mock-answer.js'
import { claimsHeader, madeUpClaims } from '../mock/mock-claims.js'
import { degradedOf, type OfflineApp, openOfflineApp } from '../mock/offline-app.js'
import { MADE_TO_FAIL, replay } from '../mock/replay.js'
import { sampleRequestOf, urlOf } from '../mock/sample-request.js'
import { CallTrace, type TracedCall } from '../trace.js'
import { Lockstep } from './lockstep.js'
import { STAND_INS, standInClaims, type StandIn, withStandIn } from './stand-ins.js'
import type { Outcome } from './table.js'

/** One request to one route. */
export interface Trial {
  readonly route: Definition
  /** The length of each list, in the request and in the answers. */
  readonly items: number
  /** Leaves out the optional inputs. */
  readonly isSpare: boolean
  readonly standIn: StandIn
  readonly faults: readonly Fault[]
}

export interface Fault {
  /** The operation's. */
  readonly label: string
  readonly kind: FailureKind
  /** Which of its calls fails, from 1; all unless given. */
  readonly nth?: number
}

export interface TrialResult {
  readonly outcome: Outcome
  readonly calls: readonly TracedCall[]
  readonly hasEnded: boolean
  /** Why the answer is a problem. */
  readonly cause: string | undefined
  /** What the trial could not do as production does. */
  readonly caveats: ReadonlySet<string>
}

/** The failure of a `source()`, whose value cannot be known. */
class NotRun extends Failure {}

/** Not worth a retry, whose random wait would change the order of the calls. */
const LASTING_OUTAGE = { status: 503, headers: { 'retry-after': '9999999' } }
const MAX_STREAM_LINES = 500
const MAX_STREAM_MS = 3000
const TRIES = 3

/** Runs routes on mocks, one request at a time. Hooks are left out: like `source()`, they may reach anything. */
export class Trials {
  /** The operations seen so far that have a batch form. */
  readonly batched = new Set<string>()
  readonly #trace = new CallTrace()
  readonly #lockstep = new Lockstep()
  #app: OfflineApp | undefined
  #trial: Trial | undefined
  #caveats = new Set<string>()
  /** The calls of this trial so far, by operation. */
  readonly #counts = new Map<string, number>()
  readonly #claims: object | undefined

  /** `claims` are the caller's. Without them, whichever a route reads is made up. */
  constructor(claims?: object) {
    this.#claims = claims
  }

  readonly instruments = {
    claims: (_headers, scopes) => {
      const claims = madeUpClaims(claimsHeader(this.#claims ?? {}), scopes)!
      if (this.#claims) return claims
      const note = (name: string) => this.#caveats.add(`${name} is made up; --claims can give it`)
      return standInClaims(claims, this.#trial?.standIn ?? STAND_INS[0]!, note)
    },
    calls: this.#trace.calls,
    wire: (_socket, endpoint) => (call, done) => {
      const { label, spec } = operationOf(call)
      const { items, faults = [] } = this.#trial ?? {}
      const nth = (this.#counts.get(label) ?? 0) + 1
      this.#counts.set(label, nth)
      const fault = faults.find((one) => one.label === label && (one.nth ?? nth) === nth)
      if (spec.batch) this.batched.add(label)
      const answer = async () => {
        await this.#lockstep.nextRound()
        if (fault) return fault.kind === 'unavailable' ? LASTING_OUTAGE : fault.kind
        try {
          // No trial may be answered from the cache of the one before.
          const reply = mockReply(call, items)
          return { ...reply, headers: { ...reply.headers, 'cache-control': 'no-store' } }
        } catch (error) {
          this.#caveats.add(messageOf(error))
          return 'invalid'
        }
      }
      return replay(endpoint, call, answer(), done)
    },
    // It fails last, so that all that does not wait for it is still seen.
    sources: async (_work, { name }) => {
      this.#caveats.add(`${name ? `The source() named ${name}` : 'A source()'} is not run`)
      await this.#lockstep.afterAllCalls()
      throw new NotRun('unavailable', 'check runs no source() function', { upstream: name })
    },
  } satisfies Instruments

  async open(definitions: readonly Definition[]): Promise<void> {
    const noteStandIn = (name: string) => this.#caveats.add(`${name} is made up, since hooks are not run`)
    const routes = definitions.map(
      (route) =>
        new Route({
          ...route,
          hooks: undefined,
          build: (request) =>
            route.build(withStandIn(request, this.#trial?.standIn ?? STAND_INS[0]!, noteStandIn)),
        }),
    )
    // Given claims are also for the routes that only that setting guards.
    const env = this.#claims ? { AUTH_REQUIRED: 'true' } : {}
    this.#app = await openOfflineApp({ routes, plugins: [], env, instruments: this.instruments })
  }

  /** A mock is never late, so a timeout means that this machine was busy, or was compiling a schema. */
  async run(trial: Trial): Promise<TrialResult> {
    for (let tries = 1; ; tries++) {
      const result = await this.#runOnce(trial)
      const wasCut = result.calls.some(
        ({ outcome, message }) => outcome === 'timeout' && !message?.includes(MADE_TO_FAIL),
      )
      if (!wasCut || tries === TRIES) return result
    }
  }

  async #runOnce(trial: Trial): Promise<TrialResult> {
    this.#trial = trial
    this.#counts.clear()
    const caveats = (this.#caveats = new Set())
    const requestId = randomUUID()
    const { response, report } = await this.#app!.send(injectionOf(trial, requestId))
    const hasEnded = await readToEnd(response)
    if (!hasEnded) caveats.add('The stream does not end, so only its start is seen')
    await this.#lockstep.idle()
    const problem = report?.problem
    return {
      outcome: outcomeOf(response.statusCode, report),
      calls: this.#trace.of(requestId),
      hasEnded,
      cause: problem && messageOf(problem.cause ?? problem),
      caveats,
    }
  }
}

function injectionOf({ route, items, isSpare }: Trial, requestId: string): InjectOptions {
  const inputs = sampleRequestOf(route, { items, isSpare })
  const hasBody = inputs.body !== undefined
  return {
    method: route.method,
    url: urlOf(route, inputs),
    headers: {
      'x-request-id': requestId,
      ...(hasBody && { 'content-type': 'application/json' }),
      // As NDJSON, a feed with no news would not even begin.
      ...(isFeed(route) && { accept: EVENT_STREAM }),
    },
    payload: hasBody ? stringifyJson(inputs.body) : undefined,
    payloadAsStream: true,
  }
}

/** Whether the answer ends by itself. If it does not, the caller leaves. */
async function readToEnd(response: LightMyRequestResponse): Promise<boolean> {
  const leave = () => (response.raw.res.destroy(), response.stream().destroy())
  const timer = setTimeout(leave, MAX_STREAM_MS)
  let lines = 0
  try {
    for await (const chunk of response.stream()) {
      if ((lines += String(chunk).split('\n').length - 1) > MAX_STREAM_LINES) return (leave(), false)
    }
    return true
  } catch {
    return false
  } finally {
    clearTimeout(timer)
  }
}

function outcomeOf(status: number, report: Report | undefined): Outcome {
  const cause = report?.problem?.cause
  const isNotRun = (failure: Failure) => singleFailures(failure).some((one) => one instanceof NotRun)
  const isUnknown = cause instanceof Failure && isNotRun(cause)
  const hasBegun = status < 400
  const degraded =
    report && (hasBegun || isUnknown)
      ? Object.keys(degradedOf(report, ({ failure }) => !isNotRun(failure)))
      : []
  return {
    status: isUnknown && !hasBegun ? null : status,
    ...(degraded.length > 0 && { degraded: degraded.sort() }),
    ...(hasBegun && report?.problem && { endsIn: isUnknown ? null : report.problem.status }),
  }
}
