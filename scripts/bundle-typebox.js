import { readFileSync } from 'node:fs'
import { build } from 'esbuild'

/** Its registry of formats stays the package's own, so a format that a team adds through `typebox/format` is checked. */
const sharedFormats = {
  name: 'shared-formats',
  setup(bundler) {
    bundler.onResolve({ filter: /\/format\/index\.mjs$/ }, () => ({ path: 'typebox/format', external: true }))
  },
}

/** Puts TypeBox's code in the place of the two lines that `tsc` makes of src/schema/typebox.ts. */
export function bundleTypeBox() {
  const licence = readFileSync(new URL('../license', import.meta.resolve('typebox')), 'utf8')
  return build({
    entryPoints: ['src/schema/typebox.ts'],
    outfile: 'dist/src/schema/typebox.js',
    bundle: true,
    format: 'esm',
    banner: { js: `/*\n${licence}\n*/` },
    plugins: [sharedFormats],
  })
}
