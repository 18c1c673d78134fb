import { readFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { createJiti } from 'jiti'
import { isEntry, listCode } from '../../server/app/route-directory.js'
import type { Fault } from './messages.js'
import { ABSENT, stampOf } from './stamp.js'

/** A lock file changes when a missing package is installed. */
const IN_WORKING_DIRECTORY = ['.env', 'package-lock.json', 'pnpm-lock.yaml', 'yarn.lock']
const RELATIVE_JSON = /"(\.\.?\/[^"]+)"/g

/** The files that the served code is made from, and what each was like when it was read. */
export class Inputs {
  /** The file that this comes to lead to is an input too. */
  missing: Fault['missing']
  readonly #routes: string
  readonly #stamps = new Map<string, string>()
  /** Those that the latest load has used. */
  #used = new Set<string>()

  constructor(routes: string) {
    this.#routes = resolve(routes)
  }

  /** Takes every file as it is now, for a load that is about to read them. */
  beginLoad(): void {
    this.#used = new Set([...this.#expected(), ...this.#settingsFiles()])
    this.missing = undefined
    for (const file of [...this.#stamps.keys(), ...this.#used]) this.#stamps.set(file, stampOf(file))
  }

  add(file: string, stamp: string): void {
    this.#used.add(file)
    if (!this.#stamps.has(file)) this.#stamps.set(file, stamp)
  }

  /** Only after a load that came to its end, and so has named all that it needs. */
  forgetUnused(): void {
    for (const file of this.#stamps.keys()) if (!this.#used.has(file)) this.#stamps.delete(file)
  }

  /** A file that is new, changed or gone, if there is one. */
  findChange(): string | undefined {
    for (const [file, stamp] of this.#stamps) if (stampOf(file) !== stamp) return file
    return this.#expected().find((file) => !this.#stamps.has(file))
  }

  directories(): Set<string> {
    const present = [...this.#stamps].flatMap(([file, stamp]) => (stamp === ABSENT ? [] : dirname(file)))
    return new Set([resolve('.'), this.#routes, ...present])
  }

  #expected(): string[] {
    return [...this.#entries(), ...(this.missing ? found(this.missing) : [])]
  }

  #entries(): string[] {
    try {
      const names = listCode(this.#routes).filter(isEntry)
      return names.map((name) => join(this.#routes, name))
    } catch {
      // The load says why.
      return []
    }
  }

  #settingsFiles(): string[] {
    const files = IN_WORKING_DIRECTORY.map((name) => resolve(name))
    for (let folder = this.#routes; folder !== dirname(folder); folder = dirname(folder)) {
      files.push(join(folder, 'package.json'), ...withBases(join(folder, 'tsconfig.json')))
    }
    return files
  }
}

function found({ specifier, from }: NonNullable<Fault['missing']>): string[] {
  try {
    return [fileURLToPath(createJiti(from, { fsCache: false, tsconfigPaths: true }).esmResolve(specifier))]
  } catch {
    return []
  }
}

/** A tsconfig.json, and those of the project that it extends. */
function withBases(tsconfig: string): Set<string> {
  const files = new Set([tsconfig])
  for (const file of files) {
    try {
      const [bases = ''] = /"extends"\s*:\s*(\[[^\]]*\]|"[^"]*")/.exec(readFileSync(file, 'utf8')) ?? []
      for (const [, base] of bases.matchAll(RELATIVE_JSON)) {
        files.add(resolve(dirname(file), base!.replace(/(\.json)?$/, '.json')))
      }
    } catch {
      // There is none here.
    }
  }
  return files
}
