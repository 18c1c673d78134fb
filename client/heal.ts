import { OUTAGES, ProblemError } from './problem.js'
import { type Call, isWithin } from './route.js'
import { type AnySnapshot, fieldLinesOf, fieldsOf, withLine } from './snapshot.js'

export type HealOptions = {
  /** How many times to ask again; 10 unless given. */
  attempts?: number | undefined
  /** The longest wait before the first attempt; 1,000 unless given. It doubles for each further one. */
  delayMs?: number | undefined
  /** Where the doubling stops; 15,000 unless given. */
  maxDelayMs?: number | undefined
}

/** A longer `Retry-After` ends the healing. */
const MAX_RETRY_AFTER_MS = 120_000
/** A longer timer would fire at once. */
const MAX_WAIT_MS = 2 ** 30

/**
 * Asks again for the fields that an outage degraded, and gives a new snapshot for each that has got better.
 * It throws only for an abort: the screen has its answer, and a failed attempt must not take that away.
 */
export async function* healed(
  call: Call,
  snapshot: AnySnapshot,
  { attempts = 10, delayMs = 1000, maxDelayMs = 15_000 }: HealOptions,
  signal: AbortSignal,
): AsyncGenerator<AnySnapshot, void> {
  let hopeful = call.chosen
  let retryAfterMs = 0
  for (let attempt = 0; attempt < attempts && retryAfterMs <= MAX_RETRY_AFTER_MS; attempt++) {
    let awaited = hopeful.filter((field) => harmOf(snapshot.degraded[field]) > 0)
    if (awaited.length === 0) return
    // The jitter keeps all the screens that saw one outage from coming back together.
    const backoffMs = Math.min(delayMs * 2 ** attempt, maxDelayMs, MAX_WAIT_MS)
    await wait(Math.max(backoffMs / 2, retryAfterMs) + (Math.random() * backoffMs) / 2, signal)
    retryAfterMs = 0
    try {
      for await (const line of fieldLinesOf(call, signal, pathsFor(call, awaited), 'read-only')) {
        const settled = fieldsOf(call, line)
        const field = awaited.find((name) => settled.includes(name))
        awaited = awaited.filter((name) => !settled.includes(name))
        if (field === undefined || harmOf(line.degraded) >= harmOf(snapshot.degraded[field])) continue
        yield (snapshot = withLine(call, snapshot, line))
      }
      // An optional field whose real value is absent has no line.
      for (const field of awaited) yield (snapshot = withLine(call, snapshot, { field }))
    } catch (error) {
      if (signal.aborted) throw error
      if (!(error instanceof ProblemError)) continue
      const { status, problem, headers } = error
      if (status < 500 && status !== 408 && status !== 429) {
        // Only a refusal that names its fields leaves hope for the others. That of a write names none.
        const refused = awaited.filter((name) => problem.failures?.some(({ field }) => field === name))
        if (refused.length === 0) return
        hopeful = hopeful.filter((name) => !refused.includes(name))
      }
      const header = headers.get('retry-after') ?? ''
      retryAfterMs = Number(header) * 1000 || Date.parse(header) - Date.now() || 0
    }
  }
}

/** An outage's default is worse than stale data. Any other kind is the upstream's answer, which time does not mend. */
function harmOf(kind: string | undefined): number {
  return OUTAGES.includes(kind) ? 2 : kind === 'stale' ? 1 : 0
}

/** The call's own selection, cut to `fields`. */
function pathsFor({ route, paths, chosen }: Call, fields: readonly string[]): readonly string[] {
  const cannotBeNamed = (field: string) =>
    /^$|^\s|\s$|,/.test(field) || route.fields?.some((other) => other !== field && isWithin(field, other))
  if (fields.length === chosen.length || fields.some(cannotBeNamed)) return paths
  return paths.length > 0 ? paths.filter((path) => fields.some((field) => isWithin(path, field))) : fields
}

function wait(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const end = () => {
      clearTimeout(timer)
      signal.removeEventListener('abort', end)
      if (signal.aborted) reject(signal.reason as Error)
      else resolve()
    }
    const timer = setTimeout(end, ms)
    signal.addEventListener('abort', end)
    if (signal.aborted) end()
  })
}
