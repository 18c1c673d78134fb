import { composite, each, Id, Type, upstream, zip } from 'braid-bff'
import { orders } from '#dist/routes/upstreams/shop.js'

// Unshared, so that the gate's records show each request that it let through.
const gate = upstream(
  'gate',
  { check: { path: '/gates/{id}', response: Type.Object({ isOpen: Type.Literal(true) }) } },
  { share: false },
)
const payer = upstream('payer', {
  debit: { method: 'POST', path: '/ledger/debit' },
  fee: { method: 'POST', path: '/ledger/fee' },
})
const payee = upstream('payee', { credit: { method: 'POST', path: '/ledger/credit' } })

const params = Type.Object({ id: Id })
const Account = Type.Object({ id: Id, balance: Type.Number() })

export default [
  composite(
    { path: '/accounts/:id', params, response: Type.Object({ id: Id, account: Account }) },
    ({ params: { id } }) => ({
      allowed: gate.check(id),
      id,
      account: zip({
        allowed: gate.check(id + 1),
        id,
        balance: orders.byId(id).map(({ totalAmount }) => totalAmount),
      }),
    }),
  ),
  composite(
    {
      method: 'POST',
      path: '/transfers/:id',
      params,
      response: Type.Object({ fees: Type.Integer(), id: Id }),
    },
    ({ params: { id } }) => ({
      fees: gate
        .check(id)
        .flatMap(() => payer.debit())
        .flatMap(() => payee.credit())
        .flatMap(() => each([1, 2], () => payer.fee()))
        .map(({ length }) => length),
      // A sibling, which fails while the chain is under way.
      id: orders.byId(id).map((order) => order.id),
    }),
  ),
]
