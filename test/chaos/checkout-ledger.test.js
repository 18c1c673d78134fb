import t from 'tap'
import { CheckoutLedger } from './checkout-ledger.js'

const entriesOf = (outcomes) =>
  Object.entries(outcomes).map(([operation, outcome]) => ({ operation, outcome }))

/** `arrived` reads like `reserve made, create refused`; a third word is another reservation's id. */
function auditOf({
  arrived,
  isCleared = true,
  failures = {},
  standing,
  told,
  isDone,
  isCutOff,
  isCalm,
  headers = {},
}) {
  const ledger = new CheckoutLedger()
  const requestId = 'r'
  ledger.isCalm = isCalm
  if (isCleared) ledger.buyerCleared(requestId)
  for (const write of arrived.split(', ')) {
    const [operation, fate, reservationId = 'own'] = write.split(' ')
    ledger.writeArrived(requestId, operation, reservationId, fate)
  }
  for (const entry of entriesOf(failures)) ledger.logged({ msg: 'a write failed', requestId, ...entry })
  if (standing) {
    const msg = 'a function failed, and its writes could not all be undone'
    ledger.logged({ msg, requestId, writes: entriesOf(standing) })
  }
  if (told) ledger.answered(requestId, { status: 502, headers, body: { writes: entriesOf(told) } })
  if (isDone) ledger.answered(requestId, { status: 201, headers, body: {} })
  if (isCutOff) ledger.cutOff(requestId)
  return ledger.audit()
}

const ORDERED = { arrived: 'reserve made, create made' }
const UNDONE = { arrived: 'reserve made, create refused, release made', failures: { create: 'failed' } }
const IN_DOUBT = { reserve: 'made', create: 'unknown' }
const LOST = { arrived: 'reserve made, create lost', failures: { create: 'unknown' }, standing: IN_DOUBT }

t.test('the ledger of checkouts passes and counts each true story', async (t) => {
  const table = [
    [{ ...ORDERED, isDone: true }, ['ordered']],
    [{ ...UNDONE, told: { reserve: 'undone', create: 'failed' } }, ['undone']],
    [{ ...UNDONE, told: IN_DOUBT }, ['undone', 'told as unknown']],
    [{ ...LOST, told: IN_DOUBT }, ['left standing', 'told as unknown']],
  ]
  for (const [story, met] of table) {
    const { faults, counts } = auditOf(story)
    t.strictSame([faults, Object.keys(counts).filter((name) => counts[name])], [[], met])
  }
})

t.test('it catches each kind of untruth', async (t) => {
  const table = [
    [{ ...ORDERED, isCleared: false }, /past its guard/],
    [{ arrived: 'reserve made, reserve made, create made' }, /repeated/],
    [{ ...UNDONE, arrived: `${UNDONE.arrived}, release made` }, /repeated/],
    [{ arrived: 'reserve lost, create made' }, /followed no reservation/],
    [{ arrived: 'reserve made, create made other' }, /foreign reservation/],
    [{ arrived: 'reserve made, create made, release made' }, /release stands beside an order/],
    [{ ...LOST, arrived: `${LOST.arrived}, release made` }, /could not know/],
    [{ arrived: 'reserve made, release made' }, /followed no failure/],
    [{ ...UNDONE, arrived: 'reserve made, create refused', standing: { reserve: 'made' } }, /undo was due/],
    [{ ...LOST, standing: undefined }, /left in silence/],
    [{ ...UNDONE, arrived: 'reserve made, create refused, release lost' }, /left in silence/],
    [{ ...ORDERED, failures: { create: 'unknown' } }, /log does not list it/],
    [{ ...LOST, ...ORDERED, isCalm: true }, /dropped on its way/],
    [{ ...ORDERED, isCutOff: true }, /cut off after a write/],
    [{ ...UNDONE, isDone: true }, /success with no order/],
    [{ ...LOST, told: IN_DOUBT, headers: { 'retry-after': '1' } }, /Retry-After/],
    [{ ...LOST, told: {} }, /reservation was misreported/],
    [{ ...LOST, told: { reserve: 'failed' } }, /reservation was misreported/],
    [{ ...LOST, told: { reserve: 'undone', create: 'unknown' } }, /reservation was misreported/],
    [{ ...UNDONE, told: { reserve: 'made', create: 'failed' } }, /reservation was misreported/],
    [{ ...ORDERED, told: { reserve: 'made' } }, /order was misreported/],
    [{ ...ORDERED, told: { reserve: 'made', create: 'failed' } }, /order was misreported/],
    [{ ...LOST, told: { reserve: 'made', create: 'made' } }, /order was misreported/],
  ]
  for (const [story, fault] of table) t.match(auditOf(story).faults, [fault])
})
