import { json } from 'node:stream/consumers'
import * as truth from './truth.js'

const REFUSALS = {
  reserve: { share: 0.05, status: 409 },
  create: { share: 0.35, status: 422 },
  release: { share: 0.05, status: 409 },
}
const LOST_SHARE = 0.03
/** Each is within a call's timeout, and two together pass the request's deadline. */
const SLOW = { share: 0.3, ms: 210 }

let lastReservationId = 0

/** Which of a checkout's writes this is, if any. */
export function checkoutOperationOf({ method, url }) {
  if (method === 'DELETE') return 'release'
  if (method !== 'POST') return undefined
  return url === '/orders' ? 'create' : url.endsWith('/reservations') ? 'reserve' : undefined
}

/** Takes a write into the ledger, and answers it. With `fault`, a write that is made gets that for its answer. */
export async function serveCheckoutWrite(request, response, { random, ledger, fault }) {
  const operation = checkoutOperationOf(request)
  const body = operation === 'release' ? {} : await json(request).catch(() => undefined)
  if (!body) return
  const reservationId =
    operation === 'reserve' ? ++lastReservationId : (body.reservationId ?? Number(request.url.split('/')[2]))
  const refusal = REFUSALS[operation]
  const fate = random() < LOST_SHARE ? 'lost' : random() < refusal.share ? 'refused' : 'made'
  ledger.writeArrived(request.headers['x-request-id'], operation, reservationId, fate)

  function answer() {
    if (fate === 'lost') return response.writeHead(500).end()
    if (fate === 'refused') return response.writeHead(refusal.status).end()
    if (fault) return fault(response)
    if (operation === 'release') return response.writeHead(204).end()
    const made =
      operation === 'reserve'
        ? { id: reservationId }
        : truth.order(body.userId, +request.headers.authorization)
    response.writeHead(201).end(JSON.stringify(made))
  }
  if (random() < SLOW.share) setTimeout(answer, SLOW.ms)
  else answer()
}
