import { join, relative, sep } from 'node:path'
import ts from 'typescript'

/**
 * A pattern for each file of the project that tsc compiles, wherever it is imported from.
 * Any other file, such as a client generated for the frontend, has no types to be linted with.
 */
export function compiledFiles(project) {
  const { config } = ts.readConfigFile(join(project, 'tsconfig.json'), ts.sys.readFile)
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, project)
  const program = ts.createProgram(fileNames, { ...options, noLib: true, types: [] })
  return program
    .getSourceFiles()
    .filter(({ fileName, isDeclarationFile }) => !isDeclarationFile && /\.[cm]?[jt]sx?$/.test(fileName))
    .map(({ fileName }) => relative(project, fileName).replaceAll(sep, '/'))
    .map((path) => path.replace(/[^\w./-]/gu, '\\$&'))
}
