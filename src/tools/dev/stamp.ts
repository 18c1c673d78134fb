import { statSync } from 'node:fs'

export const ABSENT = 'absent'

/** Changes whenever the file is written, replaced or removed. */
export function stampOf(file: string): string {
  try {
    const stats = statSync(file, { throwIfNoEntry: false })
    return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : ABSENT
  } catch {
    return ABSENT
  }
}
