import {
  composite,
  concat,
  each,
  guard,
  Id,
  proxy,
  source,
  type Source,
  type Step,
  steps,
  stream,
  Type,
  upstream,
  zip,
} from 'braid-bff'
import { expectTypeOf } from 'expect-type'

const Book = Type.Object({ id: Id, title: Type.String() })
type Book = { id: Id; title: string }

const books = upstream('book', {
  byId: { path: '/books/{id}', response: Book },
  list: { path: '/books', response: Type.Array(Book) },
  lend: { method: 'POST', path: '/books/{id}/loans', response: Type.Object({ loanId: Id }) },
  giveBack: { method: 'DELETE', path: '/loans/{id}' },
  cover: { path: '/books/{id}/cover', raw: true },
})
const book = books.byId(1)
const isMine = book.map(({ id }) => id === 1)

export async function helper(step: Step, maybe: boolean) {
  expectTypeOf(await step(book)).toEqualTypeOf<Book>()
  expectTypeOf(await step({ book, count: 1 })).toEqualTypeOf<{ book: Book; count: number }>()
  expectTypeOf(await step([book, isMine])).toEqualTypeOf<[Book, boolean]>()
  expectTypeOf(await step([1, 2].map((id) => books.byId(id)))).toEqualTypeOf<Book[]>()
  expectTypeOf(await step(maybe ? book : isMine)).toEqualTypeOf<Book | boolean>()
  const loan = await step(books.lend(1), { undo: ({ loanId }) => books.giveBack(loanId) })
  expectTypeOf(loan).toEqualTypeOf<{ loanId: Id }>()
  await step(books.lend(1), { undo: null })
  await step(books.lend(1), {
    // @ts-expect-error the value has no such member
    undo: ({ id }) => books.giveBack(id),
  })
  await step(books.lend(1), {
    // @ts-expect-error the undo returns nothing
    undo: ({ loanId }) => void books.giveBack(loanId),
  })
  await step(books.lend(1), {
    // @ts-expect-error an undo is not async
    undo: async ({ loanId }) => books.giveBack(loanId),
  })
  // @ts-expect-error an undo is a function
  await step(books.lend(1), { undo: books.giveBack(1) })
  // @ts-expect-error a promise is no source
  await step(Promise.resolve(1))
  // @ts-expect-error the operation is not called
  await step(books.list)
  // @ts-expect-error a stream needs toArray
  await step(books.list.all())
}

expectTypeOf(steps(async (step) => (await step(book)).title)).toEqualTypeOf<Source<string>>()
expectTypeOf(steps(async () => book)).toEqualTypeOf<Source<Book>>()
expectTypeOf(steps(async (step) => step(book))).toEqualTypeOf<Source<Book>>()
expectTypeOf(steps(async () => ({ book, count: 1 }))).toEqualTypeOf<Source<{ book: Book; count: number }>>()
expectTypeOf(steps(async (step) => void (await step(book)))).toEqualTypeOf<Source<undefined>>()
expectTypeOf(steps(async () => {})).toEqualTypeOf<Source<void>>()
expectTypeOf(steps(async () => new Date())).toEqualTypeOf<Source<Date>>()

expectTypeOf(guard(isMine, book)).toEqualTypeOf<Source<Book>>()
expectTypeOf(guard(true, { book })).toEqualTypeOf<Source<{ book: Book }>>()
expectTypeOf(guard(isMine)).toEqualTypeOf<Source<void>>()
expectTypeOf(guard(isMine, book).orElse(null, 'denied')).toEqualTypeOf<Source<Book | null>>()
// @ts-expect-error a book is no boolean
guard(book, book)
// @ts-expect-error nor is null
guard(isMine.optional(), book)
// @ts-expect-error nor is a promise
guard(Promise.resolve(true), book)

const spec = {
  path: '/:id',
  params: Type.Object({ id: Id }),
  response: Type.Object({ book: Book, kind: Type.Literal('a'), note: Type.Optional(Type.String()) }),
}
composite(spec, async ({ params, step }) => {
  expectTypeOf(params).toEqualTypeOf<{ id: Id }>()
  return { book: await step(book), kind: 'a', note: book.map(({ title }) => title) }
})
composite(spec, async ({ step }) => (await step(isMine), zip({ book, kind: 'a' })))
composite({ path: '/', response: Book }, async ({ step }) => step(book))
composite({ path: '/', response: Book }, ({ step }) => step(book))
composite({ path: '/', response: Type.Array(Book) }, async ({ step }) => step(books.list()))
composite({ path: '/', method: 'DELETE' }, async ({ step }) => {
  await step(books.giveBack(1))
})
composite({ path: '/', method: 'DELETE' }, async ({ step }) => step(books.giveBack(1)))
// @ts-expect-error a field is missing
composite(spec, async () => ({ book }))
// @ts-expect-error a misspelt field
composite(spec, async () => ({ book, kind: 'a', notes: '' }))
// @ts-expect-error a step that is not awaited
composite(spec, async ({ step }) => ({ book: step(book), kind: 'a' }))
// @ts-expect-error nothing is returned
composite(spec, async ({ step }) => void (await step(book)))

composite(
  {
    ...spec,
    auth: true,
    guard: ({ params, claims }) => books.byId(params.id).map(({ id }) => id === claims.sub),
  },
  ({ claims }) => ({ book, kind: 'a', note: claims.sub }),
)
composite({ path: '/', guard: async ({ step }) => (await step(book)).id === 1 }, () => book)
composite({ path: '/', guard: async () => isMine }, () => book)
stream({ path: '/', item: Book, guard: () => isMine }, async ({ step }) => concat([await step(book)]))
proxy({ path: '/:id', params: spec.params, guard: ({ params }) => params.id === 1 }, async ({ step }) =>
  books.cover((await step(book)).id),
)
composite(
  {
    path: '/',
    // @ts-expect-error the check gives a book
    guard: () => book,
  },
  () => book,
)
composite(
  {
    path: '/',
    // @ts-expect-error the check gives nothing
    guard: () => book.map(() => {}),
  },
  () => book,
)
composite(
  {
    path: '/',
    // @ts-expect-error there are no claims without auth
    guard: ({ claims }) => claims.sub === '1',
  },
  () => book,
)

expectTypeOf(source(async () => ({ id: 1 }), { name: 'db', mock: { id: 2 } })).toEqualTypeOf<
  Source<{ id: number }>
>()
// @ts-expect-error the mock is of another type
source(async () => 1, { name: 'db', mock: 'one' })

// Helpers that are generic in a source's value.
export const orElse = <T>(work: Source<T>, fallback: T): Source<T> => work.orElse(fallback)
export const orMade = <T>(work: Source<T>, make: () => T): Source<T> => work.orElse(make, 'outage')
export const orOther = <T>(work: Source<T>, other: Source<T>): Source<T> => work.orElse(other)
export const orNull = <T>(work: Source<T>): Source<T | null> => work.orElse(null)
export const orAny = <T, F>(work: Source<T>, fallback: F): Source<T | F> => work.orElse(fallback)
export const then = <T, U>(work: Source<T>, next: (value: T) => Source<U>): Source<U> => work.flatMap(next)
export const give = <T>(work: Source<unknown>, value: T): Source<T> => work.flatMap(() => value)
export const either = <T>(work: Source<T>, other: Source<T>): Source<T> =>
  work.flatMap((value) => (value ? value : other))
export const all = <T>(items: T[]): Source<T[]> => each(items, (item) => item)
export const guarded = <T>(work: Source<T>): Source<T> => guard(isMine, work)
export const stepped = <T>(work: Source<T>): Source<T> => steps(async (step) => await step(work))
export const undoable = <T>(step: Step, work: Source<T>, undo: (value: T) => Source<void>): Promise<T> =>
  step(work, { undo })
