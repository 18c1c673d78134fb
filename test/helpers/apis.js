import { run, upstream } from 'braid-bff'
import { startApp } from './app.js'
import { mockUpstream } from './mock-upstream.js'

/** An upstream named `api` with these operations, on a mock. `serve` starts routes that use it. */
export async function mockApi(t, operations, { answer, ...options } = {}) {
  const mock = await mockUpstream(t, answer)
  const api = upstream('api', operations, { url: mock.url, timeoutMs: 30_000, ...options })
  return { mock, api, serve: (routes, env) => startApp(t, { routes: [routes].flat(), env }) }
}

export const valueOf = (source) => run(source, { env: {} })

export const failureOf = (source) =>
  valueOf(source).then(
    (value) => Promise.reject(new Error(`It gave ${JSON.stringify(value)}`)),
    (failure) => failure,
  )

export const queryOf = ({ url }) => Object.fromEntries(new URL(url, 'http://localhost').searchParams)
