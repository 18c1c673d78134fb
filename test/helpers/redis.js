import { freePort } from './http.js'
import { launch, scratch, succeed } from './processes.js'

/** A place for a real Redis on loopback. `start` runs one there. */
export async function redisOnLoopback(t) {
  const port = String(await freePort())
  return {
    url: `redis://127.0.0.1:${port}`,
    cli: async (...args) => (await succeed('redis-cli', ['-p', port, ...args])).trim(),
    port,
    async start(...options) {
      const server = launch(
        t,
        'redis-server',
        ['--bind', '127.0.0.1', '--port', port, '--save', '', ...options],
        {
          cwd: scratch(t),
        },
      )
      await server.says(/Ready to accept/)
      return server
    },
  }
}
