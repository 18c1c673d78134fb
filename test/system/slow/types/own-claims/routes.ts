// A program with a `claims` and a `step` of its own. It is a project by itself, since the declaration is global.
import { expectTypeOf } from 'expect-type'
import { composite } from 'braid-bff'

declare module 'fastify' {
  interface FastifyRequest {
    claims: { sub: number } | null
    step: number
  }
}

composite({ path: '/' }, ({ step }) => (expectTypeOf(step).toEqualTypeOf<number>(), {}))
composite({ path: '/' }, ({ claims }) => (expectTypeOf(claims).toEqualTypeOf<{ sub: number } | null>(), {}))
