import { composite, concat, type Source, Type } from 'braid-bff'

// The line after each `says:` must fail to compile, with those words in the first line of its error.

declare const title: Source<string>
const spec = {
  path: '/',
  response: Type.Object({ title: Type.String(), note: Type.Optional(Type.String()) }),
}

composite(spec, () => ({
  title,
  // says: notes is not a field of the response
  notes: title,
}))
composite(spec, () => ({
  // says: titel is not a field of the response
  titel: title,
}))
composite(spec, () => ({
  title: 'plain',
  // says: notes is not a field of the response
  notes: 'plain',
}))
// says: A route function must not be async
composite(spec, async () => ({ title }))
// says: A route function must not be async
composite(spec, async ({ url }) => {
  return { title: url }
})
// says: A route function must not be async
composite({ path: '/' }, async () => title)
// says: add .toArray(), or use stream()
composite({ path: '/', response: Type.Array(Type.String()) }, () => concat([title]))
