import { createClient, ProblemError } from './api.js'
import { callFor } from './routes.js'

/** Sooner and longer than the client's own pace, since someone is watching. */
const HEALING = { attempts: 60, delayMs: 500, maxDelayMs: 2000 }

/** One call through the generated client, as rows for the page: one for each field, or for each item of a stream. */
export class Run {
  rows = []
  /** How long the answer has taken, which healing does not add to. */
  ms = 0
  isOver = false
  isHealing = false
  /** The URL of each request after the first. */
  attempts = []
  #began = performance.now()
  #controller = new AbortController()
  #onChange

  constructor(onChange) {
    this.#onChange = () => this.#controller.signal.aborted || onChange(this)
  }

  cancel() {
    this.#controller.abort()
  }

  get isTicking() {
    return !this.isOver && !this.#controller.signal.aborted
  }

  tick() {
    if (!this.isOver) this.ms = performance.now() - this.#began
  }

  async start(path, { isStrict, heals, purchase }) {
    const api = createClient({
      // Relative, so that it works under a path prefix and never leaves this service.
      baseUrl: '.',
      headers: { prefer: isStrict ? 'handling=strict' : undefined },
      fetch: (url, init) => {
        if (this.isOver) this.attempts.push(url.slice(1))
        this.#onChange()
        return fetch(url, init)
      },
    })
    try {
      const { route, options } = callFor(path)
      const all = { ...options, signal: this.#controller.signal }
      const isChosen = (name) =>
        all.fields.length === 0 || all.fields.some((one) => one.split('.')[0] === name)
      this.route = route
      this.rows = (route.fields ?? [])
        .filter((name) => route.isList || isChosen(name))
        .map((name) => ({ name, state: 'pending' }))
      this.isStream = !route.fields
      if (this.isStream) for await (const item of api[route.name](all)) this.#addItem(item)
      // One request and no more: healing would ask again.
      else if (route.isCheckout) {
        this.#show({ ...(await api.checkout({ ...all, body: purchase })), pending: [] })
      } else {
        for await (const snapshot of api[route.name].live({ ...all, heal: heals && HEALING })) {
          this.#show(snapshot)
        }
      }
    } catch (error) {
      this.problem =
        error instanceof ProblemError ? error.problem : { title: 'No answer', detail: error.message }
    }
    this.#end()
  }

  #addItem({ data, degraded }) {
    this.tick()
    const cause = Object.entries(degraded)
      .map((pair) => pair.join(' '))
      .join(', ')
    this.rows.push({
      name: `line ${this.rows.length + 1}`,
      ms: this.ms,
      value: data,
      cause,
      state: cause ? 'degraded' : 'ok',
    })
    this.#onChange()
  }

  #show({ data, pending, degraded }) {
    this.tick()
    for (const row of this.rows.filter(({ name }) => !pending.includes(name))) {
      const cause = degraded[row.name]
      if (row.cause && !cause) row.healedMs = performance.now() - this.#began
      const value = this.route.isList ? data : data[row.name]
      Object.assign(row, { ms: row.ms ?? this.ms, value, cause, state: cause ? 'degraded' : 'ok' })
    }
    this.isOver = this.isHealing = pending.length === 0
    this.#onChange()
  }

  #end() {
    this.tick()
    // Its fields begin only after its steps, so what matters of a failed checkout is its writes.
    if (this.problem && this.route?.isCheckout) this.rows = []
    for (const row of this.rows.filter(({ state }) => state === 'pending')) {
      const failure = this.problem?.failures?.find(({ field }) => field === row.name)
      Object.assign(row, {
        ms: this.ms,
        state: failure ? 'failed' : 'cancelled',
        cause: failure?.kind ?? 'cancelled',
      })
    }
    this.isOver = true
    this.isHealing = false
    this.#onChange()
  }
}
