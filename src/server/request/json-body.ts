import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { parseJson } from '../../schema/json.js'
import { decodeText } from '../../schema/text.js'
import { Problem, problemOfHookError } from '../response/problem.js'

const MAX_DEPTH = 128
const JSON_TYPES = /^application\/([\w.-]+\+)?json(;|$)/

/** Fastify's own would round a 64-bit id, and take text for a body. Parsers that are added later are kept. */
export function dropDefaultParsers(app: FastifyInstance): void {
  app.removeContentTypeParser(['application/json', 'text/plain'])
}

/** Reads request bodies as upstreams' bodies are read, so that a 64-bit id keeps its digits. */
export function acceptJsonBodies(app: FastifyInstance): void {
  app.removeContentTypeParser(JSON_TYPES)
  app.addContentTypeParser(JSON_TYPES, { parseAs: 'buffer' }, readJson)
  // Clients label even a request with no body: axios calls it a form. Fastify keeps its catch-all under no name.
  if (!app.hasContentTypeParser('')) {
    app.addContentTypeParser('*', { parseAs: 'buffer' }, (_, bytes, done) => {
      done(bytes.length === 0 ? null : wrongType())
    })
  }
}

function readJson(
  { headers }: FastifyRequest,
  bytes: Buffer,
  done: (error: Error | null, body?: unknown) => void,
) {
  let body
  try {
    body = bytes.length === 0 ? undefined : parseJson(decodeText(bytes, headers['content-type']), MAX_DEPTH)
  } catch (error) {
    return done(new Problem(400, `The request body ${(error as Error).message}.`))
  }
  done(null, body)
}

/** Fastify's own words for these name neither the limit nor the type to use. */
export function problemOfRequestError(error: unknown, reply: FastifyReply, maxBytes: number): Problem {
  const { code } = Object(error) as { code?: unknown }
  if (code === 'FST_ERR_CTP_BODY_TOO_LARGE') {
    return new Problem(413, `The request body is larger than ${maxBytes} bytes.`)
  }
  if (code === 'FST_ERR_CTP_INVALID_MEDIA_TYPE') return wrongType()
  return problemOfHookError(error, reply.statusCode)
}

function wrongType(): Problem {
  return new Problem(415, 'The request body must be application/json.')
}
