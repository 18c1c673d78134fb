import type { Metric, Registry } from 'prom-client'
import type { Counts, Policy } from '../policy/policy.js'
import { observeCall } from './observe-calls.js'
import { type Labels, type Sample, OutcomeHistogram } from './outcome-histogram.js'
import { forEachDegradation, type Report } from './report.js'

type Upstreams = () => readonly { name: string; counts: Counts }[]

const BREAKER_STATES = { closed: 0, 'half-open': 1, open: 2 }

/** Every label comes from the code (a route's pattern, a field, an upstream, a kind), never from a request. */
export class Metrics {
  inFlight = 0
  readonly #routes = new Map<string, Map<string, OutcomeHistogram<number>>>()
  readonly #calls: OutcomeHistogram<string>[] = []
  readonly #defaults = new Map<string, { labels: Labels; value: number }>()

  countRequest(anyMethod: string, status: number, ms: number, report: Report): void {
    const route = report.route ?? 'unmatched'
    const method = report.route === undefined ? 'any' : anyMethod
    let methods = this.#routes.get(route)
    if (!methods) this.#routes.set(route, (methods = new Map<string, OutcomeHistogram<number>>()))
    let histogram = methods.get(method)
    if (!histogram) methods.set(method, (histogram = new OutcomeHistogram({ method, route })))
    histogram.add(status, ms)
    if (status >= 400) return
    forEachDegradation(report, (field, { kind, failure: { upstream = '' } }) => {
      const key = `${route} ${field} ${upstream} ${kind}`
      const sample = this.#defaults.get(key)
      if (sample) sample.value++
      else this.#defaults.set(key, { labels: { route, field, upstream, kind }, value: 1 })
    })
  }

  readonly countCalls: Policy = (next, { name }) => {
    const histogram = new OutcomeHistogram<string>({ upstream: name })
    this.#calls.push(histogram)
    return (call, done) => {
      const began = performance.now()
      return observeCall(
        (listener) => next(call, listener),
        done,
        (outcome) => histogram.add(outcome, performance.now() - began),
      )
    }
  }

  publish(registry: Registry, upstreams: Upstreams): void {
    const add = (type: string, name: string, help: string, samples: (name: string) => Sample[]) => {
      const metric = { name: `braid_${name}`, type, help, aggregator: 'sum' }
      const get = () => Promise.resolve({ ...metric, values: samples(metric.name) })
      registry.registerMetric({ ...metric, get, reset() {} } as unknown as Metric)
    }
    const each = (read: (counts: Counts) => number) => () =>
      upstreams().map(({ name, counts }) => ({ labels: { upstream: name }, value: read(counts) }))
    const eachBy = (label: string, read: (counts: Counts) => Record<string, number>) =>
      upstreams().flatMap(({ name, counts }) =>
        Object.entries(read(counts)).map(([key, value]) => ({
          labels: { upstream: name, [label]: key },
          value,
        })),
      )
    const routes = () => [...this.#routes.values()].flatMap((methods) => [...methods.values()])

    add('counter', 'requests_total', 'Requests answered.', () =>
      routes().flatMap((histogram) => histogram.counts('status')),
    )
    add('histogram', 'request_duration_seconds', 'Time to answer.', (name) =>
      routes().flatMap((histogram) => histogram.histogram(name)),
    )
    add('gauge', 'requests_in_flight', 'Requests in progress.', () => [{ labels: {}, value: this.inFlight }])
    add('counter', 'defaults_total', 'Answers in which a field held a default or stale data.', () => [
      ...this.#defaults.values(),
    ])
    add('counter', 'upstream_calls_total', 'Calls sent, or refused by the breaker or the bulkhead.', () => [
      ...this.#calls.flatMap((histogram) => histogram.counts('outcome')),
      ...eachBy('outcome', (counts) => counts.refused),
    ])
    add('histogram', 'upstream_call_duration_seconds', 'Time of each call sent.', (name) =>
      this.#calls.flatMap((histogram) => histogram.histogram(name)),
    )
    add(
      'gauge',
      'upstream_calls_in_flight',
      'Calls in flight.',
      each((counts) => counts.inFlight),
    )
    add(
      'gauge',
      'upstream_calls_queued',
      'Calls waiting at the bulkhead.',
      each((counts) => counts.queued),
    )
    add(
      'counter',
      'upstream_retries_total',
      'Retries sent.',
      each((counts) => counts.retries),
    )
    add(
      'counter',
      'upstream_hedges_total',
      'Hedges sent.',
      each((counts) => counts.hedges),
    )
    add(
      'counter',
      'upstream_shared_total',
      'Reads that joined a call in flight.',
      each((counts) => counts.shared),
    )
    add(
      'counter',
      'upstream_batched_total',
      'Lookups sent in batch calls.',
      each((counts) => counts.batched),
    )
    add(
      'gauge',
      'breaker_state',
      '0 closed, 1 half open, 2 open.',
      each((counts) => BREAKER_STATES[counts.breakerState]),
    )
    add('counter', 'cache_lookups_total', 'Cache lookups.', () => eachBy('result', (counts) => counts.cache))
  }
}
