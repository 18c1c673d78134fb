import { pino } from 'pino'
import { routeFiles } from '#dist/src/cli/route-files.js'
import { buildApp } from '#dist/src/server/app/app.js'
import { readEnv, SERVER_SETTINGS } from '#dist/src/settings/service.js'
import { ask, metric, open, until } from './http.js'

/** Braid's server in this process, on a real socket, with the shipped routes unless given others. */
export async function startApp(t, { env = {}, routes, plugins = [] } = {}) {
  const logs = []
  const log = pino({ level: 'info' }, { write: (line) => logs.push(JSON.parse(line)) })
  const files = routes ? { routes, plugins } : await routeFiles()
  const settings = readEnv(SERVER_SETTINGS, env, [])
  const { app, stop } = await buildApp({ ...files, declarations: [], settings, env, log })
  const url = await app.listen({ host: '127.0.0.1', port: 0, backlog: 4096 })
  t.teardown(() => (app.server.closeAllConnections(), stop()))
  return {
    url,
    logs,
    ask: (path, options) => ask(url + path, options),
    open: (path, options) => open(url + path, options),
    metric: (sample) => metric(url, sample),
    logOf: ({ headers }) =>
      until(() => logs.find((line) => line.requestId === headers['x-request-id'] && line.msg === 'request')),
  }
}
