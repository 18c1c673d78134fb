// Compiles to dist/. tsc leaves the output of a deleted file behind, and a route left behind would still be served.
import { spawnSync } from 'node:child_process'
import { chmodSync, existsSync, readdirSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { bundleTypeBox } from './bundle-typebox.js'

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc')
// With --build, tsc sees from the files' times that there is nothing to do. Without it, that takes seconds.
const { status } = spawnSync(process.execPath, [tsc, '--build'], { stdio: 'inherit' })
if (status !== 0) process.exit(status ?? 1)

for (const output of readdirSync('dist', { recursive: true })) {
  const [, stem, kind, declaredKind] = /^(.*?)\.(?:([cm]?)js(?:\.map)?|d\.([cm]?)ts)$/.exec(output) ?? []
  const sources = ['ts', 'js', 'tsx', 'jsx'].map((ending) => `${stem}.${kind ?? declaredKind}${ending}`)
  if (stem && !sources.some(existsSync)) rmSync(join('dist', output))
}
await bundleTypeBox()
chmodSync('dist/src/cli.js', 0o755)
