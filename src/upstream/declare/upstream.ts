import { compileShape, conform } from '../../schema/shape.js'
import { isSendableHeader } from '../../settings/kinds.js'
import { UPSTREAM_SETTINGS } from '../../settings/upstream.js'
import { Failure } from '../../source/failure.js'
import { failed } from '../../source/runtime/outcome.js'
import { settled } from '../../source/runtime/plan.js'
import { Source } from '../../source/source.js'
import { isRecord } from '../../util/is-record.js'
import { declaring, describe } from '../../util/misuse.js'
import { checkKeys, spellingOf } from '../../util/spelling.js'
import type { Declaration, UpstreamOptions } from '../client/declaration.js'
import type { Invocation } from '../client/invocation.js'
import { invalidationOf, valueSourceOf } from './call-source.js'
import { compileBody, expectPlainData } from './plain-data.js'
import { compileOperation } from './operation.js'
import { pagesOf } from './pages.js'
import { compilePathTemplate, encodeValue, UnusableValueError, withQuery } from './path-template.js'
import type { OperationSpec, Upstream } from './spec.js'

interface Extras {
  query?: object
  body?: unknown
  headers?: Record<string, string | undefined>
}

const OPTIONS = [...Object.keys(UPSTREAM_SETTINGS), 'public', 'keepHeaders']

// A route's function hides which upstreams it will call, yet a missing URL should stop the start, not a request.
// So declarations are listed as they load. They hold no connection and no state.
const declarations = new Map<object, Declaration>()

/** Those of `upstreams`, or all that have been declared. */
export function declarationsOf(upstreams: readonly object[] = [...declarations.keys()]): Declaration[] {
  return upstreams.map((candidate) => {
    const declaration = declarations.get(candidate)
    if (!declaration) throw new TypeError(`Expected what upstream() returns; received ${describe(candidate)}`)
    return declaration
  })
}

/**
 * Declares a service and its operations. The name gives its settings' prefix: `user` reads `USER_SERVICE_URL`.
 *
 * @example
 * export const users = upstream('user', { byId: { path: '/users/{id}', response: User } })
 */
export function upstream<const Specs extends Record<string, OperationSpec>>(
  name: string,
  operations: Specs,
  options: UpstreamOptions = {},
): Upstream<Specs> {
  if (typeof name !== 'string' || !/^[a-z][\w-]*$/i.test(name)) {
    throw new TypeError(
      `An upstream's name is a letter, then letters, digits, - or _; received ${describe(name)}`,
    )
  }
  const unknown = Object.keys(options).find((key) => !OPTIONS.includes(key))
  if (unknown) {
    const meant = spellingOf(unknown, OPTIONS)
    const hint = meant ? `. The nearest is ${meant}` : ''
    throw new TypeError(`Upstream ${name} has no option ${unknown}; it has ${OPTIONS.join(', ')}${hint}`)
  }

  const declaration = { name, options }
  const members = Object.entries(operations).map(([key, spec]) => [key, bind(declaration, key, spec)])
  const declared = Object.fromEntries(members) as Upstream<Specs>
  declarations.set(declared, declaration)
  return declared
}

function bind(declaration: Declaration, name: string, spec: OperationSpec) {
  const label = `${declaration.name}.${name}`
  const operation = compileOperation(declaration.name, name, spec)
  const template = compilePathTemplate(spec.path)
  const query = spec.query && declaring(`The query of ${label}`, () => compileShape(spec.query!))
  const body = spec.body && compileBody(`The body of ${label}`, spec.body, operation.method)
  const extraKeys = ['headers', ...(query ? ['query'] : []), ...(body ? ['body'] : [])]

  function invoke(args: unknown[]): Invocation {
    const extras = args[template.names.length] as Extras | undefined
    if (isRecord(extras)) checkKeys(`A call of ${label}`, extras, extraKeys)
    const filled = template.fill(args)
    const path = query
      ? withQuery(filled, conform(query, queryOf(extras, label), `The query of ${label}`) as object)
      : filled
    return {
      declaration,
      operation,
      path,
      resource: label + path,
      firstPage: undefined,
      isAbsolute: false,
      id: operation.batch && encodeValue(label, args[0]),
      body: body?.(extras?.body),
      headers: extras?.headers && checkHeaders(extras.headers),
    }
  }

  /** Builds from the invocation, or fails if an argument has no place in a URL or a header. */
  function attempt<T>(args: unknown[], build: (invocation: Invocation) => Source<T>): Source<T> {
    try {
      return build(invoke(args))
    } catch (error) {
      if (!(error instanceof UnusableValueError)) throw error
      const failure = new Failure('invalid', `not called: ${error.message}`, { upstream: declaration.name })
      return new Source<T>(settled(failed(failure)))
    }
  }

  return Object.assign((...args: unknown[]) => attempt(args, valueSourceOf), {
    invalidate: (...args: unknown[]) => attempt(args, invalidationOf),
    all: (...args: unknown[]) => pagesOf((build) => attempt(args, build)),
  })
}

function queryOf(extras: Extras | undefined, label: string): object {
  expectPlainData(`The query of ${label}`, extras?.query)
  return extras?.query ?? {}
}

/** An unset header is left out, so that one of the caller's can be passed on as it is. */
function checkHeaders(headers: Record<string, string | undefined>): Record<string, string> {
  expectPlainData('The headers of a call', headers)
  const given = Object.entries(headers).filter(([, value]) => value !== undefined)
  const entries = given.map(([name, value]) => {
    if (!isSendableHeader(name) || typeof value !== 'string') {
      throw new TypeError(`The header ${describe(name)} cannot be sent`)
    }
    if (!isSendableHeader(name, value)) {
      throw new UnusableValueError(`the value of ${name} has no place in a header`)
    }
    return [name.toLowerCase(), value]
  })
  return Object.fromEntries(entries) as Record<string, string>
}
