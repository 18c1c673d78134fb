import { Validator } from '@seriousme/openapi-schema-validator'
import Ajv from 'ajv/dist/2020.js'

/** Throws unless `document` is valid OpenAPI of that version, with references that all lead somewhere. */
export async function expectValid(document, version = '3.1') {
  const validator = new Validator()
  const { valid, errors } = await validator.validate(JSON.parse(JSON.stringify(document)))
  if (!valid || validator.version !== version) {
    throw new Error(`Not OpenAPI ${version}: ${JSON.stringify(errors)}`)
  }
}

/** Gives a function that says, by Ajv, whether a value fits a schema of `document`. */
export function checkerOf({ components, definitions }, schema) {
  const ajv = new Ajv({ strict: false, validateFormats: false, inlineRefs: false, code: { optimize: false } })
  // Its tracking of evaluated members throws on some generated schemas, and none of them needs it.
  ajv.opts.unevaluated = false
  // The validator of documents does not look into their schemas.
  for (const one of [schema, ...Object.values(components?.schemas ?? {})]) ajv.validateSchema(one, true)
  return ajv.compile({ components, definitions, allOf: [schema] })
}
