// Preloaded into a service under chaos or benchmark, to report on it from inside when asked.
import { readdirSync } from 'node:fs'
import { GCProfiler } from 'node:v8'

let watch

const ANSWERS = {
  /** Needs --expose-gc. */
  rest() {
    globalThis.gc()
    globalThis.gc()
    const count = (kind) => process.getActiveResourcesInfo().filter((name) => name === kind).length
    return {
      heapBytes: process.memoryUsage().heapUsed,
      timers: count('Timeout'),
      descriptors: readdirSync('/dev/fd').length,
    }
  },
  watch() {
    watch = { profiler: new GCProfiler(), heapBytes: process.memoryUsage().heapUsed }
    watch.profiler.start()
    return {}
  },
  /** What was allocated on the heap since `watch`: its growth, and all that was collected on the way. */
  allocated() {
    const growth = process.memoryUsage().heapUsed - watch.heapBytes
    const freed = ({ beforeGC, afterGC }) =>
      beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize
    return {
      bytes: watch.profiler.stop().statistics.reduce((sum, collection) => sum + freed(collection), growth),
    }
  },
}

process.on('message', (question) => process.send(ANSWERS[question]()))
