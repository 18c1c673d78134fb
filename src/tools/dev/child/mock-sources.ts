import type { SourceRun } from '../../../source/runtime/options.js'
import { copyWithCycles } from '../../../util/copy.js'
import { warnOnce } from '../../../util/spelling.js'

/** What runs for a `source()` under `--mock`. It gives a copy, since a route may change the value that it gets. */
export function mockOrReal(work: () => unknown, { name, mock }: SourceRun): () => unknown {
  if (mock) return () => copyWithCycles(mock.value)
  if (name !== undefined) {
    warnOnce(
      `The source ${name} runs for real, even with --mock. To mock it, write source(fn, { name: '${name}', mock: value }).`,
    )
  }
  return work
}
