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
composite(spec, async ({ step }) => {
  // says: Property 'size' does not exist
  const { size } = await step(title)
  await step(title, {
    // says: is not assignable to type '(value: string) => Source<unknown>
    undo: (text) => text,
  })
  return { title: String(size) }
})
composite(
  {
    ...spec,
    // says: => Check | Promise<Check>
    guard: () => title,
  },
  () => ({ title }),
)
// says: add .toArray(), or use stream()
composite({ path: '/', response: Type.Array(Type.String()) }, () => concat([title]))
