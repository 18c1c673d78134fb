import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { parseJson } from '../../schema/json.js'
import { decodeText } from '../../schema/text.js'
import { Problem } from '../../source/problem.js'
import { problemOfHookError } from '../response/problem.js'
import { badInput } from './bad-inputs.js'

const MAX_DEPTH = 128
const BROKEN_MULTIPART =
  /^(Multipart: Boundary not found|(Part terminated early due to u|U)nexpected end of multipart data)$/
const JSON_TYPES = /^application\/([\w.-]+\+)?json(;|$)/

/** Reads request bodies as upstreams' bodies are read, so that a 64-bit id keeps its digits. */
export function acceptJsonBodies(app: FastifyInstance): void {
  app.removeContentTypeParser(JSON_TYPES)
  app.addContentTypeParser(JSON_TYPES, { parseAs: 'buffer' }, readJson)
  // An empty body is none, whatever its type. Fastify keeps its catch-all under no name.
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
    return done(badInput('body', [], `body ${(error as Error).message}`, 'The request'))
  }
  done(null, body)
}

/** Fastify's own words for these name neither the limit nor the type to use. */
export function problemOfRequestError(
  error: unknown,
  reply: FastifyReply,
  maxBytes: number,
  takesAnyType: boolean,
): Problem {
  const { code, message } = Object(error) as { code?: unknown; message?: unknown }
  if (code === 'FST_ERR_CTP_BODY_TOO_LARGE') {
    return new Problem(413, `The request body is larger than ${maxBytes} bytes.`)
  }
  if (code === 'FST_ERR_CTP_INVALID_MEDIA_TYPE') {
    return takesAnyType ? new Problem(415, 'The Content-Type is not a media type.') : wrongType()
  }
  // @fastify/multipart gives its parser's complaints no status.
  if (typeof message === 'string' && BROKEN_MULTIPART.test(message)) {
    return badInput('body', [], `body is not a multipart form: ${message}`, 'The request')
  }
  return problemOfHookError(error, reply.statusCode)
}

function wrongType(): Problem {
  return new Problem(415, 'The request body must be application/json.')
}
