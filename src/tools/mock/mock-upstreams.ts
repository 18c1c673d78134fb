import type { Send } from '../../policy/call.js'
import type { Env } from '../../settings/setting.js'
import { upstreamEnvName } from '../../settings/upstream.js'
import { declarationsOf } from '../../upstream/declare/upstream.js'
import type { Endpoint } from '../../upstream/http/exchange.js'
import { mockReply } from './mock-answer.js'
import { replay } from './replay.js'

/**
 * Settings under which nothing leaves the process. Every upstream has a URL, a mock answer never reaches a shared cache,
 * and each lookup is a call of its own, since batching changes no answer.
 */
export function offlineEnv(env: Env, usual: Record<string, string> = {}): Env {
  const result = { ...env, REDIS_URL: undefined } as Record<string, string | undefined>
  for (const { name, options } of declarationsOf()) {
    const url = options.url ? undefined : `http://${name.toLowerCase().replace(/[_-]+/g, '-')}.invalid`
    for (const [key, value] of Object.entries({ url, ...usual })) result[upstreamEnvName(name, key)] ||= value
    result[upstreamEnvName(name, 'batch')] = 'false'
  }
  return result
}

/** Instruments that answer every operation from its schema. */
export function mockUpstreams() {
  return {
    envOf: (env: Env) => offlineEnv(env),
    wire:
      (_next: Send, endpoint: Endpoint): Send =>
      (call, done) =>
        replay(endpoint, call, new Promise((resolve) => resolve(mockReply(call))), done),
  }
}
