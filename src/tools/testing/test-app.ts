import type { FastifyPluginAsync } from 'fastify'
import type { Route } from '../../server/route.js'
import { Failure, type FailureKind } from '../../source/failure.js'
import { isRecord } from '../../util/is-record.js'
import { describe } from '../../util/misuse.js'
import { checkKeys } from '../../util/spelling.js'
import { givenClaims } from '../mock/mock-claims.js'
import { openOfflineApp } from '../mock/offline-app.js'
import { Hold } from './hold.js'
import { injectionOf, testResponseOf } from './messages.js'
import { labelOf, Stubs } from './stubs.js'
import type { TestApp, TestAppOptions, TestRequest } from './types.js'

/**
 * Serves routes with no socket. A stub's answer passes through the real URL building, stripping and checking.
 *
 * @example
 * const app = await testApp({ routes: [profile] })
 * app.stub(users.byId, { id: 1, name: 'Ada' })
 * app.fail(orders.ofUser, 'timeout')
 * const { body, degraded } = await app.request('/profile/1')
 */
export async function testApp(options: TestAppOptions): Promise<TestApp> {
  if (!isRecord(options) || !Array.isArray(options.routes)) {
    throw new TypeError(`testApp takes { routes: [...] }; received ${describe(options)}`)
  }
  checkKeys('testApp()', options, ['routes', 'mock', 'env', 'claims'])
  const served = (options as TestAppOptions).routes.flat()
  const stubs = new Stubs(options.mock ?? false)
  const app = await openOfflineApp({
    routes: served.filter((one): one is Route => typeof one !== 'function'),
    plugins: served.filter((one): one is FastifyPluginAsync => typeof one === 'function'),
    env: options.env ?? {},
    instruments: { wire: stubs.wire, claims: givenClaims },
  })
  const holds: Hold[] = []
  let inProgress = 0

  function throwMistake(): void {
    if (stubs.mistakes.length > 0) throw stubs.mistakes.splice(0)[0]
  }

  const kit = {
    stub(operation: unknown, answer: unknown) {
      const make = answer as (...args: unknown[]) => unknown
      stubs.set(operation, ({ args }) => (typeof answer === 'function' ? make(...args) : answer))
    },
    fail(operation: unknown, kind: FailureKind) {
      const failure = new Failure(kind)
      stubs.set(operation, () => failure)
    },
    hold(operation: unknown) {
      const hold = new Hold(labelOf(operation))
      holds.push(hold)
      stubs.set(operation, hold.stub)
      return { next: () => hold.next() }
    },
    async request(url: string, init: TestRequest = {}) {
      inProgress++
      const { response, report } = await injectionOf(url, init, options.claims)
        .then((injection) => app.send(injection))
        .finally(() => inProgress--)
      // A turn later, by when the test may have sent the request that it waits for.
      setImmediate(() => {
        if (inProgress > 0 || app.hasUnfinishedWrites()) return
        for (const hold of holds) hold.giveUpWaiting(`${url} was answered with ${response.statusCode}`)
      })
      throwMistake()
      return testResponseOf(response, report)
    },
    calls(operation?: unknown) {
      const label = operation === undefined ? undefined : labelOf(operation)
      return stubs.calls.filter((call) => label === undefined || call.operation === label)
    },
    async close() {
      for (const hold of holds) hold.close()
      await app.close()
      throwMistake()
    },
  }
  return kit as TestApp
}
