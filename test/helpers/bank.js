import { composite, Type, upstream } from 'braid-bff'
import { startApp } from './app.js'
import { mockUpstream } from './mock-upstream.js'

const Row = Type.Object({ id: Type.Integer() })
const OPERATIONS = {
  read: { path: '/read/{id}', response: Row, batch: '/rows?id={id}' },
  debit: { method: 'POST', path: '/debit/{id}', response: Row },
  credit: { method: 'POST', path: '/credit/{id}', response: Row },
  refund: { method: 'POST', path: '/refund/{id}' },
  audit: { method: 'POST', path: '/audit' },
  file: { path: '/file', raw: true },
}
const Anything = Type.Optional(Type.Unknown())
export const Query = Type.Object({ n: Type.Optional(Type.Integer()) })

/** An id of 400 or more is the status to fail with, and the test answers the id 0 by hand. */
function answerById(call) {
  const ids = call.url.match(/\d+/g)?.map(Number) ?? [1]
  if (call.url.startsWith('/rows')) call.json(ids.map((id) => ({ id })))
  else if (ids[0] >= 400) call.send(ids[0], '{"code":"no"}', { 'content-type': 'application/json' })
  else if (ids[0] > 0) call.json({ id: ids[0] })
}

/** Serves the routes that `make` builds on the bank. Given a function, it serves that as a POST with fields a and b. */
export async function serveBank(t, make, { env, options, spec, plugins } = {}) {
  const mock = await mockUpstream(t, answerById)
  const bank = upstream('bank', OPERATIONS, { url: mock.url, retries: 0, timeoutMs: 60_000, ...options })
  const made = make(bank)
  const response = Type.Object({ a: Anything, b: Anything })
  const routes = Array.isArray(made)
    ? made
    : [composite({ method: 'POST', path: '/', query: Query, response, ...spec?.(bank) }, made)]
  const app = await startApp(t, { routes, env, plugins })
  return { ...app, mock, post: (more, query = '') => app.ask(`/${query}`, { method: 'POST', ...more }) }
}

/** A problem's writes, as `debit made`. */
export const writesOf = ({ body }) =>
  body.writes?.map(({ operation, outcome, count }) => `${operation} ${outcome}${count ? ` ${count}` : ''}`)
