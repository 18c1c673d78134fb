import t from 'tap'
import { Ledger } from './ledger.js'

const ALL = ['debit', 'credit', 'fee', 'fee']
const told = (outcome, ...operations) => ({ writes: operations.map((operation) => ({ operation, outcome })) })

function faultOf({
  made = ALL,
  gates = [1],
  failures = [],
  status = 200,
  body = { fees: 2 },
  headers = {},
  key,
}) {
  const ledger = new Ledger()
  for (const gate of gates) ledger.gateOpened('r', gate)
  made.forEach((operation, index) => ledger.writeArrived('r', operation, key ?? index, true))
  for (const [operation, outcome] of failures) ledger.writeFailed({ requestId: 'r', operation, outcome })
  ledger.answered({ requestId: 'r', guards: { fees: [1] } }, { status, body, headers })
  return ledger.audit().faults[0]
}

t.test('the ledger of the chaos run catches each kind of untruth', async (t) => {
  t.equal(faultOf({}), undefined)
  t.equal(faultOf({ status: 504, body: told('unknown', 'debit') }), undefined)
  t.throws(() => faultOf({ gates: [2] }), /fees went out past its guard/)
  const table = [
    [{ gates: [], status: 403, body: {} }, /made past its guard/],
    [{ made: [...ALL, 'debit'] }, /debit was repeated/],
    [{ key: 'same' }, /two of fee had one key/],
    [{ made: ['debit'], status: 502, body: told('made', 'debit') }, /credit was due/],
    [{ failures: [['debit', 'unknown']] }, /credit followed a failure/],
    [{ made: ['debit'], failures: [['debit', 'failed']] }, /logged as failed, yet made/],
    [{ made: [] }, /success with a write missing/],
    [{ status: 502, body: told('made', 'debit') }, /credit was made, and not told/],
    [{ status: 502, body: told('failed', 'debit') }, /debit was misreported/],
    [{ status: 503, body: told('made', ...ALL), headers: { 'retry-after': '1' } }, /Retry-After/],
  ]
  for (const [story, fault] of table) t.match(faultOf(story), fault)
})
