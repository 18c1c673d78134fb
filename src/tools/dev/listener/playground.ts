import { readdirSync, readFileSync } from 'node:fs'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { extname } from 'node:path'
import { type Mood, MOODS, type RequestReport } from '../messages.js'
import type { Supervisor } from '../supervisor.js'
import { answerProblem, redirect } from './answers.js'
import { isSameOrigin } from './local-callers.js'

export const PLAYGROUND = '/__braid/'

// This file runs from dist/src/tools/dev/listener/.
const PACKAGE = new URL('../../../../../', import.meta.url)
const TYPES: Record<string, string> = { '.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript' }
const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy':
    "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
}

/** Each is served under its path in the package, so that their imports are the same on disk and in a browser. */
function assets(): Map<string, string> {
  const own = readdirSync(new URL('playground/', PACKAGE)).map((name) => `playground/${name}`)
  const files = [...own, 'demo/playground/style.css', 'demo/playground/views.js']
  return new Map([['', 'playground/index.html'], ...files.map((file) => [file, file] as const)])
}

/** The page, the events that keep it up to date, and the switches. None of them needs the routes to have loaded. */
export function playgroundOf(supervisor: Supervisor, isMocked: boolean) {
  const files = assets()
  // Tells a page that was left open from another run.
  const startedAt = Date.now()

  function state() {
    const { current, fault, isLoading, moods, version } = supervisor
    const { routes = [], upstreams = [] } = current?.loaded ?? {}
    return {
      version: `${startedAt}.${version}`,
      isLoading,
      isMocked,
      meanwhile: supervisor.meanwhile,
      fault,
      routes,
      moods: Object.fromEntries(
        upstreams.map((name) => [name, Object.hasOwn(moods, name) ? moods[name] : 'healthy']),
      ),
    }
  }

  function sendEvents(response: ServerResponse): void {
    const send = (event: string, data: object) =>
      void response.write(`event: ${event}\ndata: ${JSON.stringify(data)}\n\n`)
    const onChange = () => send('state', state())
    // The next report holds all that this one does.
    const onReport = (report: RequestReport) =>
      (response.writableNeedDrain && !report.isOver) || send('report', report)
    response.writeHead(200, { ...HEADERS, 'content-type': 'text/event-stream' }).write('retry: 500\n\n')
    supervisor.on('change', onChange).on('report', onReport)
    response.on('close', () => supervisor.off('change', onChange).off('report', onReport))
    onChange()
  }

  async function setMood(response: ServerResponse, upstream = '', mood = ''): Promise<void> {
    await supervisor.serving()
    const upstreams = Object.keys(state().moods)
    if (!upstreams.includes(upstream) || !MOODS.includes(mood as Mood)) {
      const detail = `The upstream is one of ${upstreams.join(', ')}, and the mood one of ${MOODS.join(', ')}.`
      return answerProblem(response, 400, detail)
    }
    await supervisor.setMood(upstream, mood as Mood)
    response
      .writeHead(200, { ...HEADERS, 'content-type': 'application/json' })
      .end(JSON.stringify(state().moods))
  }

  return async (request: IncomingMessage, response: ServerResponse, path: string): Promise<void> => {
    if (!isSameOrigin(request)) {
      return answerProblem(response, 403, 'The playground answers only its own page, at localhost.')
    }
    if (!path.startsWith(PLAYGROUND)) return redirect(response, PLAYGROUND)
    const name = path.slice(PLAYGROUND.length)
    const [first, upstream, mood] = name.split('/')
    if (request.method === 'PUT' && first === 'moods') return setMood(response, upstream, mood)
    if (request.method === 'GET' && name === 'events') return sendEvents(response)
    const file = request.method === 'GET' && files.get(name)
    if (!file) return answerProblem(response, 404, 'The playground has nothing here.')
    const content = readFileSync(new URL(file, PACKAGE))
    response
      .writeHead(200, { ...HEADERS, 'content-type': `${TYPES[extname(file)]}; charset=utf-8` })
      .end(content)
  }
}
