import type { Part } from '../document/part.js'
import {
  type Described,
  type Media,
  type Parameter,
  parameterPartsOf,
  responsePartsOf,
  schemaIn,
} from './described.js'

/** An operation of OpenAPI 3. */
export function describeOpenApi(item: Part, operation: Part): Described {
  const body = operation.get('requestBody').resolved()
  return {
    parameters: parameterPartsOf(item, operation).map(parameterOf),
    body: contentOf(body),
    isBodyRequired: body.at('required') === true,
    responses: responsePartsOf(operation).map(([status, response]) => ({
      status,
      content: contentOf(response),
    })),
  }
}

function parameterOf(part: Part): Parameter {
  const place = part.text('in')!
  if (place === 'body' || place === 'formData') {
    throw part.get('in').broken(`${place} is Swagger 2.0's; OpenAPI 3 has "requestBody" for that`)
  }
  // Documents that were upgraded by hand may still have the type on the parameter itself.
  const schema = schemaIn(part) ?? (part.has('type') ? part : undefined)
  return {
    name: part.text('name')!,
    in: place,
    part,
    schema,
    style: part.text('style'),
    explodes: explodes(part),
  }
}

function explodes(part: Part): boolean {
  return part.has('explode') ? part.at('explode') === true : (part.text('style') ?? 'form') === 'form'
}

function contentOf(owner: Part): Media[] {
  const isDeep = (field: Part) => field.text('style') === 'deepObject'
  return owner
    .get('content')
    .members()
    .map((media) => {
      const fieldsThat = (test: (field: Part) => boolean) =>
        media
          .get('encoding')
          .members()
          .filter(test)
          .map(({ key }) => key)
      return {
        type: media.key,
        schema: schemaIn(media),
        joined: fieldsThat((field) => !explodes(field) && !isDeep(field)),
        deep: fieldsThat(isDeep),
        asJson: fieldsThat((field) => /^[^,]*[/+]json\b/.test(field.text('contentType') ?? '')),
      }
    })
}
