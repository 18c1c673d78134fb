import t from 'tap'
import { mockUpstream } from '../../../helpers/mock-upstream.js'
import { execute, ROOT } from '../../../helpers/processes.js'
import { mockTokenEndpoint } from '../../../helpers/token-endpoint.js'

async function start(t) {
  const mock = await mockUpstream(t, (call) => call.json({ by: call.headers.authorization }))
  return { issuer: await mockTokenEndpoint(t), mock }
}

t.test('a script waits for its token, but not for an issuer that it has given up', async (t) => {
  const { issuer, mock } = await start(t)
  const script = (timeoutMs) => `
    import { run, Type, upstream } from 'braid-bff'
    const options = ${JSON.stringify({ url: mock.url, timeoutMs: 600_000, ...issuer.credentials })}
    const api = upstream('api', { get: { path: '/', response: Type.Object({ by: Type.String() }) } }, options)
    console.log((await run(api.get().timeout(${timeoutMs}).orElse({ by: 'default' }))).by)`
  const say = (timeoutMs) =>
    execute(process.execPath, ['--input-type=module', '-e', script(timeoutMs)], {
      cwd: ROOT,
      timeout: 25_000,
    })
  t.match(await say(20_000), { code: 0, stdout: 'Bearer t1' })
  issuer.answer = undefined
  t.match(await say(500), { code: 0, stdout: 'default' })
})

t.test('the library is loaded only for an upstream with OAuth', async (t) => {
  const hook = `export const resolve = (name, ...rest) => (/^(openid-client|jose)/.test(name) && process._rawDebug(name), rest[1](name))`
  const { issuer, mock } = await start(t)
  const loadedWith = async (options) => {
    const script = `
      import { register } from 'node:module'
      register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)})
      const { run, upstream } = await import('braid-bff')
      await run(upstream('api', { get: { path: '/' } }, ${JSON.stringify({ url: mock.url, timeoutMs: 20_000, ...options })}).get())`
    return (await execute(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT })).stderr
  }
  t.equal(await loadedWith({}), '')
  t.match(await loadedWith(issuer.credentials), 'openid-client')
})
