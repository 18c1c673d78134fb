import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'

/** Keeps imports pointing one way. */
const mayNotImport = (folder, others) => ({
  files: [`src/${folder}/**`],
  rules: { 'no-restricted-imports': ['error', { patterns: others.map((other) => `../${other}/*`) }] },
})

export default defineConfig(
  { ignores: ['dist', '.tap'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: ['error', 'multi-line'] } },
  { files: ['demo/playground/**', 'test/system/**'], languageOptions: { globals: globals.browser } },
  { files: ['**/*.ts'], extends: [ts.configs.recommended] },
  {
    files: ['{src,routes,demo}/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    // What a route throws is passed on as it is.
    rules: { '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }] },
  },
  mayNotImport('source', ['schema', 'settings', 'policy', 'upstream', 'server', 'telemetry']),
  mayNotImport('policy', ['upstream', 'server', 'telemetry']),
  mayNotImport('upstream', ['server', 'telemetry']),
  { files: ['routes/**'], rules: { 'no-restricted-imports': ['error', { patterns: ['**/src/**'] }] } },
)
