import { cpSync, existsSync, mkdirSync, readdirSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { ROOT, scratch, succeed } from './processes.js'

export async function packed(t) {
  const directory = scratch(t)
  await succeed('npm', ['pack', '--pack-destination', directory], { cwd: ROOT })
  return join(directory, readdirSync(directory)[0])
}

/** A repository of the work tree as it is now, committed or not. */
export async function inGit(t) {
  const cwd = scratch(t)
  const files = await succeed('git', ['ls-files', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  })
  for (const file of files.split('\n').filter((file) => file && existsSync(join(ROOT, file)))) {
    mkdirSync(dirname(join(cwd, file)), { recursive: true })
    cpSync(join(ROOT, file), join(cwd, file))
  }
  await succeed(
    'sh',
    [
      '-c',
      'git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm Snapshot',
    ],
    { cwd },
  )
  return `git+${pathToFileURL(cwd)}`
}
