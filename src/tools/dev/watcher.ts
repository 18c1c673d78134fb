import { watch } from 'chokidar'

/** Events get lost: on a mounted disk, past the system's limit on watches, or with a folder that is replaced. */
const POLL_MS = 500

/**
 * Calls `onActivity` when files may have changed; whether one has is for `Inputs` to tell.
 * Gives the function that sets which folders are watched.
 */
export function watchFolders(onActivity: () => void): (folders: Set<string>) => void {
  let isDue = false
  function soon(): void {
    if (!isDue) setImmediate(() => ((isDue = false), onActivity()))
    isDue = true
  }
  const watcher = watch([], { depth: 0, ignoreInitial: true, atomic: false })
  watcher.on('all', soon).on('error', () => {})
  setInterval(soon, POLL_MS).unref()

  let watched = new Set<string>()
  return (folders) => {
    watcher.unwatch([...watched].filter((folder) => !folders.has(folder)))
    watcher.add([...folders].filter((folder) => !watched.has(folder)))
    watched = folders
  }
}
