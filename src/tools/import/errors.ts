import { StartError } from '../../settings/setting.js'
import { printable } from '../emit/text.js'

/** A fault in a document, or in reaching it. It ends the import. */
export class DocumentError extends StartError {
  constructor(place: string, cause: string) {
    super(printable(`${place}: ${cause}`))
  }
}

/** Something that a document may say and Braid cannot. The operations that need it are left out, with this reason. */
export class UnsupportedError extends Error {}

export type Fault = DocumentError | UnsupportedError

/** Gives a fault as a value, since it matters only if what has it is chosen. */
export function attempt<T>(read: () => T): T | Fault {
  try {
    return read()
  } catch (error) {
    if (error instanceof DocumentError || error instanceof UnsupportedError) return error
    throw error
  }
}
