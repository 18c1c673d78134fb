import { format, resolveConfig } from 'prettier'
import { StartError } from '../../settings/setting.js'

/** Formats as the project's own Prettier would at `path`, so that running that changes nothing. */
export async function formatted(code: string, path: string): Promise<string> {
  const options = { parser: 'typescript', filepath: path, requirePragma: false }
  try {
    const config = { ...(await resolveConfig(path, { editorconfig: true })), ...options }
    // A bad option or a missing plugin shows on any text, and is then told apart from a fault in `code`.
    await format('', config)
    return format(code, config)
  } catch (error) {
    const [cause] = (error as Error).message.split('\n')
    throw new StartError(`The Prettier configuration for ${path} cannot be used: ${cause}`)
  }
}
