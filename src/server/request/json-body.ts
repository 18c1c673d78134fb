import type { FastifyInstance, FastifyRequest } from 'fastify'
import { parseJson } from '../../schema/json.js'
import { decodeText } from '../../schema/text.js'
import { Problem, problemOfHookError } from '../response/problem.js'

const MAX_DEPTH = 128

/** Reads request bodies as upstreams' bodies are read, so that a 64-bit id keeps its digits. */
export function acceptJsonBodies(app: FastifyInstance): void {
  app.removeAllContentTypeParsers()
  const types = /^application\/([\w.-]+\+)?json(;|$)/
  app.addContentTypeParser(types, { parseAs: 'buffer' }, (request: FastifyRequest, bytes: Buffer, done) => {
    let body
    try {
      body =
        bytes.length === 0
          ? undefined
          : parseJson(decodeText(bytes, request.headers['content-type']), MAX_DEPTH)
    } catch (error) {
      return done(new Problem(400, `The request body ${(error as Error).message}.`))
    }
    done(null, body)
  })
}

/** Fastify's own words for these name neither the limit nor the type to use. */
export function problemOfRequestError(error: unknown, maxBytes: number): Problem {
  const { code } = Object(error) as { code?: unknown }
  if (code === 'FST_ERR_CTP_BODY_TOO_LARGE') {
    return new Problem(413, `The request body is larger than ${maxBytes} bytes.`)
  }
  if (code === 'FST_ERR_CTP_INVALID_MEDIA_TYPE') {
    return new Problem(415, 'The request body must be application/json.')
  }
  return problemOfHookError(error)
}
