import { readdirSync } from 'node:fs'

export const ESLINT_CONFIG = 'eslint.config.js'

const ANY_CONFIG = /^(eslint\.config\.[cm]?[jt]s|\.eslintrc(\.(c?js|json|ya?ml))?)$/

/** The file in which a project configures ESLint. The template's would win over any of another name. */
export function findEslintConfig(directory: string, manifest: Record<string, unknown>): string | undefined {
  const file = readdirSync(directory).find((name) => ANY_CONFIG.test(name))
  return file ?? (manifest.eslintConfig === undefined ? undefined : 'package.json')
}
