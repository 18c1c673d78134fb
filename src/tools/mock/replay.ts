import type { Call, Cancel, Result } from '../../policy/call.js'
import { type Endpoint, Exchange } from '../../upstream/http/exchange.js'

/** An upstream's answer, as it would come over a socket. */
export interface Reply {
  readonly status: number
  readonly headers?: Record<string, string | readonly string[]>
  readonly body?: string | Uint8Array
}

/** Gives `reply` to a call with no socket, never at once. It is read, stripped and checked as a real one is. */
export function replay(
  endpoint: Endpoint,
  call: Call,
  reply: Reply | Promise<Reply>,
  done: (result: Result) => void,
): Cancel {
  const exchange = new Exchange(endpoint, call, done)
  let isAborted = false
  exchange.onConnect(() => (isAborted = true))

  function deliver({ status, headers = {}, body = '' }: Reply): void {
    const bytes = Buffer.from(body)
    const raw = Object.entries({ ...headers, 'content-length': String(bytes.length) }).flatMap(
      ([name, values]) => [values].flat().flatMap((value) => [name, value]),
    )
    const steps = [
      () =>
        exchange.onHeaders(
          status,
          raw.map((text) => Buffer.from(text, 'latin1')),
          () => {},
        ),
      () => call.operation.method === 'HEAD' || bytes.length === 0 || exchange.onData(bytes),
      () => exchange.onComplete(),
    ]
    for (const step of steps) if (!isAborted) step()
  }

  Promise.resolve(reply)
    .then(
      async (given) => {
        // An upload that breaks off is told to its call by the one who sends it.
        await discardUpload(call).catch(() => {})
        deliver(given)
      },
      (error: Error) => exchange.onError(error),
    )
    .catch((error: Error) => exchange.onError(error))
  return () => exchange.cancel()
}

/** An answer that came before the end of its upload would be refused. */
async function discardUpload({ upload }: Call): Promise<void> {
  if (!upload || upload.isSent) return
  for await (const chunk of upload) void chunk
}
