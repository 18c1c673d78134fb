import { type Cancel, NOTHING_TO_CANCEL, type Send } from '../../../policy/call.js'
import type { Policy } from '../../../policy/policy.js'
import type { Endpoint } from '../../../upstream/http/endpoint.js'
import { replay } from '../../mock/replay.js'
import type { Mood, Moods } from '../messages.js'

/** As the demo services are. */
const SLOWER_BY_MS = 700

interface Switch {
  mood: Mood
  changes: number
  /** Each sends a call that is being held on its way again. */
  readonly held: Set<() => void>
}

/** Makes upstreams misbehave right above the socket, so that timeouts, retries and defaults meet it as they would. */
export class Switches {
  readonly #switches = new Map<string, Switch>()

  set(moods: Moods): void {
    for (const [name, mood] of Object.entries(moods)) {
      const state = this.#of(name)
      if (state.mood === mood) continue
      state.mood = mood
      state.changes++
      // Or a new request would share a read that is still frozen.
      for (const release of [...state.held]) release()
    }
  }

  /** Closes a breaker that an earlier mood has opened. */
  readonly calls: Policy = (next, { name, counts }) => {
    const state = this.#of(name)
    let seen = state.changes
    return (call, done) => {
      if (seen !== state.changes) counts.breakerState = 'closed'
      seen = state.changes
      return next(call, done)
    }
  }

  wire(next: Send, endpoint: Endpoint): Send {
    const state = this.#of(endpoint.name)
    const send: Send = (call, done) => {
      if (state.mood === 'healthy') return next(call, done)
      if (state.mood === 'failing') {
        return replay(endpoint, call, { status: 503, body: 'Switched to failing in the playground' }, done)
      }
      let cancel: Cancel = NOTHING_TO_CANCEL
      const unhold = () => (clearTimeout(timer), state.held.delete(release))
      const release = (to = send) => {
        unhold()
        if (call.write) call.write.outcome = 'failed'
        cancel = to(call, done)
      }
      const timer = state.mood === 'slow' ? setTimeout(release, SLOWER_BY_MS, next) : undefined
      state.held.add(release)
      // Braid could not know whether an upstream that is silent has made it.
      if (call.write) call.write.outcome = 'unknown'
      return (timedOut) => (unhold(), cancel(timedOut))
    }
    return send
  }

  #of(name: string): Switch {
    if (!this.#switches.has(name)) this.#switches.set(name, { mood: 'healthy', changes: 0, held: new Set() })
    return this.#switches.get(name)!
  }
}
