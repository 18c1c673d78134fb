// check.json beside this file was written from it by `check --json` at commit 2454b53. Change neither.
import { composite, each, Failure, Id, Problem, source, Type, upstream } from 'braid-bff'

const Thing = Type.Object({ id: Id, token: Type.String() })
const api = upstream('api', {
  get: { path: '/things/{id}', response: Thing },
  list: { path: '/things', response: Type.Array(Thing) },
  debit: { method: 'POST', path: '/debits' },
  credit: { method: 'POST', path: '/credits' },
  refund: { method: 'POST', path: '/refunds' },
})
const response = Type.Object({ a: Type.Unknown() })
const refuse = (failure) => () => {
  throw failure
}
const refund = (failure) => api.refund().map(refuse(failure))

export default [
  composite({ path: '/guarded', response }, () => ({
    allowed: api.get(1).map((thing) => thing),
    a: api.get(1),
  })),
  composite({ path: '/refusing', response }, () => ({
    allowed: api.get(1).map(refuse(new Failure('denied'))),
    a: 1,
  })),
  composite({ path: '/behind', response }, () => ({
    a: source(() => 1, { name: 'db' }).flatMap((id) => api.get(id)),
  })),
  composite({ path: '/beside', response }, () => ({ a: source(() => 1).orElse(api.get(1)) })),
  composite({ path: '/closed', response }, refuse(new Problem(409, 'Closed today.'))),
  composite({ path: '/bug', response }, () => ({ a: api.get(1).map((thing) => thing.no.such) })),
  composite({ path: '/list', response }, () => ({
    a: api.list().flatMap((all) => each(all, ({ id }) => api.get(id).orElse(null))),
  })),
  composite({ path: '/gift', method: 'POST' }, () => api.debit().flatMap(() => api.credit().orElse(refund))),
  composite({ path: '/transfer', method: 'POST' }, () =>
    api.debit().flatMap(() => api.credit().orElse(refund, 'rejected')),
  ),
]
