/**
 * What a caller's checked token says. A route finds it in `request.claims`. An integer past 2^53 is a `bigint`.
 *
 * @example
 * // For hooks, which get Fastify's own type of request:
 * declare module 'fastify' {
 *   interface FastifyRequest {
 *     claims?: Claims
 *   }
 * }
 */
export interface Claims {
  iss: string
  aud: string | string[]
  /** In seconds since 1970. */
  exp: number
  sub?: string
  [name: string]: unknown
}

/** @internal Issuers differ in the claim's name, and in whether it is a list or words. */
export function grantedScopesOf({ scope, scp }: Claims): readonly unknown[] {
  const granted = scope || scp
  return typeof granted === 'string' ? granted.split(' ') : Array.isArray(granted) ? granted : []
}
