import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { scratch, startCli } from './processes.js'

/** A route that answers `{ says, pid }`, where `says` is the value of `expression`. */
export const saying = (expression, { path = '/hello', head = '' } = {}) =>
  `import { composite, Type } from 'braid-bff'
${head}
export default composite(
  { path: '${path}', response: Type.Object({ says: Type.String(), pid: Type.Number() }) },
  () => ({ says: ${expression}, pid: process.pid }),
)
`

/** `braid-bff dev` in a new project of these files. */
export async function startDev(t, files, { env = {}, args = [] } = {}) {
  const cwd = scratch(t, files)
  // Its compiled files go with the project, however it is ended.
  const running = await startCli(t, { TMPDIR: cwd, ...env }, { args: ['dev', ...args], cwd })
  return Object.assign(running, {
    save(name, content) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true })
      writeFileSync(join(cwd, name), content)
    },
    hears: async (path = '/hello') => (await running.ask(path)).body.says,
    setMood: (upstream, mood, headers) =>
      running.ask(`/__braid/moods/${upstream}/${mood}`, { method: 'PUT', headers }),
  })
}

export function isRunning(pid) {
  try {
    return process.kill(pid, 0) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch (error) {
    // Where there is no /proc, the signal has told.
    return error.code === 'ENOENT' && !existsSync('/proc')
  }
}
