import { once } from 'node:events'
import http from 'node:http'
import net from 'node:net'
import { createInterface } from 'node:readline'
import { buffer } from 'node:stream/consumers'
import { setTimeout } from 'node:timers/promises'

/** Sends exactly the headers given, which `fetch` would not. Resolves at the response's headers. */
export async function open(url, { json, body = json && JSON.stringify(json), headers, ...options } = {}) {
  const { hostname, port, origin } = new URL(url)
  const request = http.request({
    host: hostname,
    port,
    path: url.slice(origin.length),
    method: body === undefined ? 'GET' : 'POST',
    headers: { ...(body !== undefined && { 'content-type': 'application/json' }), ...headers },
    agent: false,
    ...options,
  })
  const [response] = await once(request.end(body), 'response')
  request.on('error', () => {})
  return response
}

export async function ask(url, options) {
  const response = await open(url, options)
  const bytes = await buffer(response)
  const text = bytes.toString()
  const { statusCode: status, headers } = response
  const answer = { status, headers, bytes, text, degraded: headers['x-degraded-sources'] }
  if (headers['content-encoding'] || !text) return answer
  if (/ndjson/.test(headers['content-type'])) {
    answer.lines = text
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line))
  } else if (/event-stream/.test(headers['content-type'])) {
    answer.events = text.split('\n\n').slice(0, -1)
  } else if (/json/.test(headers['content-type'])) answer.body = JSON.parse(text)
  return answer
}

/** Gives a function that waits for the next line of an NDJSON response. */
export function lineReader(response) {
  const lines = createInterface({ input: response })[Symbol.asyncIterator]()
  return async () => {
    const { done, value } = await lines.next()
    return done ? undefined : JSON.parse(value)
  }
}

/** Gives a function that waits for the next event or comment of a response, as text. */
export function eventReader(response) {
  const lines = createInterface({ input: response })[Symbol.asyncIterator]()
  return async () => {
    const event = []
    for (;;) {
      const { done, value } = await lines.next()
      if (done) return undefined
      if (value === '') return event.join('\n')
      event.push(value)
    }
  }
}

export const EVENTS = { headers: { accept: 'text/event-stream' } }
export const PROGRESSIVE = { headers: { accept: 'application/x-ndjson' } }
export const STRICT = { headers: { prefer: 'handling=strict' } }

/** Waits for a state that no event announces. */
export async function until(condition, what = String(condition)) {
  for (let tries = 0; tries < 3000; tries++) {
    const value = await condition()
    if (value) return value
    await setTimeout(10)
  }
  throw new Error(`Never happened: ${what}`)
}

export async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** The value of one sample of the service's metrics, such as `braid_breaker_state{upstream="user"}`. */
export async function metric(url, sample) {
  const { text } = await ask(`${url}/metrics`)
  const line = text.split('\n').find((line) => line.startsWith(`${sample} `))
  return line && Number(line.slice(sample.length))
}
