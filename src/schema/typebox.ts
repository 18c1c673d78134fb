// All that Braid runs of TypeBox. The build bundles it here: loading its 500 modules would be a quarter of a start.

export { Type } from 'typebox'
export { Compile } from 'typebox/schema'
