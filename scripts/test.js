// Runs the tap files and folders that are named, or all but the system tests, under Node's runner.
// tap's own puts a loader into every process, which costs seconds a file and cannot be turned off.
import { spawnSync } from 'node:child_process'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { parseArgs } from 'node:util'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  // Seconds for each file, or 0 for no limit.
  options: { timeout: { type: 'string', default: '120' } },
})

function testsIn(path, skipped) {
  if (!statSync(path).isDirectory()) return path
  return readdirSync(path, { withFileTypes: true })
    .filter((entry) =>
      entry.isDirectory() ? !skipped.includes(entry.name) : entry.name.endsWith('.test.js'),
    )
    .flatMap(({ name }) => testsIn(join(path, name), skipped))
}

const files = positionals.length
  ? positionals.flatMap((path) => testsIn(path, ['node_modules']))
  : testsIn('test', ['node_modules', 'system'])
// Given no file, Node would run every script that it finds.
if (files.length === 0) throw new Error(`No tests in ${positionals.join(', ')}`)

// tap's limit comes first, as it names the test that hangs. Node's ends a process that is too busy to notice.
const seconds = Number(values.timeout)
const limit = seconds ? [`--test-timeout=${(seconds + 30) * 1000}`] : []
const { status } = spawnSync(
  process.execPath,
  ['--test', '--test-concurrency=2', '--test-reporter=spec', ...limit, ...files],
  { stdio: 'inherit', env: { ...process.env, TAP_TIMEOUT: values.timeout } },
)
process.exit(status ?? 1)
