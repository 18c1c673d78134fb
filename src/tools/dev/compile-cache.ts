import { existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { VERSION } from '../../package.js'

/** Where compiled files are kept, so that a reload compiles only what has changed. */
export function openCompileCache(): string {
  // By version, since Braid adds code of its own to each file.
  const inProject = resolve('node_modules', '.cache', 'braid-bff', VERSION)
  try {
    if (existsSync('node_modules')) {
      mkdirSync(inProject, { recursive: true })
      return inProject
    }
  } catch {
    // It is read-only.
  }
  // Private and new: what is found there is run, so no other user may have put it there.
  const temporary = mkdtempSync(join(tmpdir(), 'braid-dev-'))
  process.on('exit', () => rmSync(temporary, { recursive: true, force: true, maxRetries: 2 }))
  return temporary
}
