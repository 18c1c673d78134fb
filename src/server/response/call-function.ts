import { isAsyncFunction } from 'node:util/types'
import type { FastifyRequest } from 'fastify'
import { unwatchedSoFar } from '../../source/runtime/awaited.js'
import type { Plan } from '../../source/runtime/plan.js'
import { isThenable, StepFunction } from '../../source/steps/step-function.js'
import { resultOf, resultOfCalled } from '../../source/steps/steps.js'
import type { Step } from '../../source/steps/types.js'
import type { RequestContext } from '../../upstream/client/request-context.js'

/** What an async function is going to return. */
export class Promised {
  readonly plan: Plan<unknown>

  constructor(plan: Plan<unknown>) {
    this.plan = plan
  }
}

const GIVEN = Symbol('has been given step')

type WithStep = FastifyRequest & { [GIVEN]?: true }

/** Calls a route's function or its guard with `step` on the request. Gives its result, or a `Promised`. */
export function callerOf(call: (request: FastifyRequest) => unknown) {
  let isAsync = isAsyncFunction(call)

  return (request: WithStep, context: RequestContext): unknown => {
    // A program may have a `step` of its own there.
    const isOurs = request[GIVEN] ?? !('step' in request)
    const callWith = (step: Step) => {
      if (isOurs) request.step = step
      return context.declaring(call, request)
    }
    if (isOurs) request[GIVEN] = true
    if (isAsync) return new Promised(resultOf(callWith))

    // A wrapper of an async function shows only by its result. A plain function must not pay for an enclosure.
    const since = unwatchedSoFar()
    let called: StepFunction | undefined
    let hasReturned = false
    const step: Step = (...args) => {
      if (hasReturned && !called) throw new TypeError(NOT_ASYNC)
      return (called ??= new StepFunction(context, since)).step(...args)
    }
    const result = callWith(step)
    hasReturned = true
    if (!isThenable(result)) {
      if (called) throw new TypeError(NOT_AWAITED)
      if (request.step === step) request.step = undefined
      return result
    }
    isAsync = true
    called ??= new StepFunction(context, since)
    called.follow(result)
    return new Promised(resultOfCalled(called))
  }
}

const NOT_AWAITED = 'A function that calls step must be async, and await it'

const NOT_ASYNC =
  "step works only while an async route's function runs. In a generator, a source() or the function of another source, " +
  'use steps(async (step) => …)'
