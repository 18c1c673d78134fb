import t from 'tap'
import { DEFAULTS } from '../helpers/shop.js'
import { judge } from './judge.js'
import { order, product, REQUESTS, user } from './truth.js'

const request = { ...REQUESTS[0](5, 1), requestId: 'r' }
const right = { user: user(5, 1), order: order(5, 1), product: product(5, 1) }
const verdictOn =
  (body, flags, status = 200) =>
  () =>
    judge(request, { status, body, headers: { 'x-request-id': 'r', 'x-degraded-sources': flags } })

t.test('the judge of the chaos run catches each kind of untruth', async (t) => {
  t.equal(verdictOn(right)(), 'undegraded')
  t.equal(verdictOn({ ...right, order: DEFAULTS.order }, 'order=timeout')(), 'degraded')
  t.throws(verdictOn({ ...right, user: user(5, 2) }), /foreign value in user/)
  t.throws(verdictOn({ ...right, user: { ...right.user, secret: 1 } }), /foreign value in user/)
  t.throws(verdictOn({ ...right, order: DEFAULTS.order }), /unflagged default in order/)
  t.throws(verdictOn(right, 'order=timeout'), /real data flagged/)
  t.throws(verdictOn({ user: right.user }), /incomplete/)
  t.throws(verdictOn({ status: 500, requestId: 'r' }, undefined, 500), /unexpected status 500/)
})
