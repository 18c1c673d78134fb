import { once } from 'node:events'
import http from 'node:http'
import { setImmediate } from 'node:timers/promises'
import { Id, proxy, Type, upstream } from 'braid-bff'

export const CHUNK = Buffer.alloc(64 * 1024, 'x')

/** A file service that leaves each body unread. `next()` gives its next request and response, to be worked by hand. */
export async function fileService(t, options) {
  const server = http.createServer()
  const [calls, takers] = [[], []]
  const service = {
    count: 0,
    next: async () => calls.shift() ?? new Promise((resolve) => takers.push(resolve)),
  }
  server.on('request', (request, response) => {
    const closed = new Promise((resolve) =>
      response.on('close', () => resolve(response.writableEnded ? 'ended' : 'cut')),
    )
    const call = { request: request.on('error', () => {}), response, closed }
    service.count++
    if (takers.length > 0) takers.shift()(call)
    else calls.push(call)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => (server.closeAllConnections(), void server.close()))
  const url = `http://127.0.0.1:${server.address().port}`
  const operations = {
    download: { path: '/files/{id}', raw: true },
    upload: { method: 'PUT', path: '/files/{id}', raw: true },
  }
  const files = upstream('file', operations, { url, timeoutMs: 30_000, ...options })
  const spec = { path: '/:id', params: Type.Object({ id: Id }) }
  const routes = [
    proxy(spec, ({ params }) => files.download(params.id)),
    proxy({ ...spec, method: 'PUT' }, ({ params }) => files.upload(params.id)),
  ]
  return Object.assign(service, { url, files, routes })
}

/** A PUT whose body the test writes. `answer` is its response, or the error that came instead. */
export function beginUpload(url, headers) {
  const request = http.request(url, {
    method: 'PUT',
    headers: { connection: 'keep-alive', ...headers },
    agent: false,
  })
  const answer = new Promise((resolve) => request.on('response', resolve).on('error', resolve))
  request.flushHeaders()
  return { request, answer }
}

/** Writes until `stream` takes no more for many turns of the event loop, or `most` bytes are out. Gives how many are. */
export async function fill(stream, most) {
  let written = 0
  for (let idleTurns = 0; idleTurns < 5000 && written < most; await setImmediate()) {
    if (stream.writableNeedDrain) idleTurns++
    else (stream.write(CHUNK), (written += CHUNK.length), (idleTurns = 0))
  }
  return written
}

export async function lengthOf(stream) {
  let length = 0
  for await (const chunk of stream) length += chunk.length
  return length
}
