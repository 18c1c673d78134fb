import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { messageOf } from '../../../util/misuse.js'
import { summaryOf } from '../fault.js'
import type { Supervisor } from '../supervisor.js'
import { answerProblem, redirect } from './answers.js'
import { forward } from './forward.js'
import { allowOrigin, answeredPreflight, exposed, hasLocalHost, localOriginOf } from './local-callers.js'
import { PLAYGROUND, playgroundOf } from './playground.js'

/** Gives each request to the playground, or to the code that is being served. */
export function requestHandler(supervisor: Supervisor, isMocked: boolean): RequestListener {
  const playground = playgroundOf(supervisor, isMocked)

  /** A fault tells of the team's files, so only a caller that knows this machine by its own name hears it. */
  function faultFor(request: IncomingMessage): string {
    const { fault } = supervisor
    return fault && hasLocalHost(request) ? summaryOf(fault) : 'The terminal has the cause.'
  }

  async function handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const path = request.url!.split('?')[0]!
    if (`${path}/`.startsWith(PLAYGROUND)) return playground(request, response, path)

    const server = await supervisor.serving()
    if (request.socket.destroyed) return
    const { servesRoot, hasOwnCors } = supervisor.current?.loaded ?? {}
    if (path === '/' && request.method === 'GET' && !servesRoot) return redirect(response, PLAYGROUND)

    const origin = hasOwnCors ? undefined : localOriginOf(request)
    if (origin) allowOrigin(response, origin)
    if (origin && answeredPreflight(request, response)) return
    if (!server) return answerProblem(response, 503, `The routes are not loaded. ${faultFor(request)}`)
    forward(server, request, response, {
      changeHeaders: origin ? exposed : undefined,
      onNoAnswer: (error) =>
        answerProblem(
          response,
          502,
          `The routes gave no answer. ${server.hasEnded ? faultFor(request) : error.message}`,
        ),
    })
  }

  return (request, response) => {
    handle(request, response).catch((error: unknown) => {
      if (response.headersSent) response.destroy()
      else answerProblem(response, 500, messageOf(error))
    })
  }
}
