import { composite, concat, Id, run, stream, Type, upstream } from 'braid-bff'
import { expectTypeOf } from 'expect-type'

const Book = Type.Object({ id: Id, title: Type.String() })
type Book = { id: Id; title: string }

const books = upstream('book', {
  byId: { path: '/shelves/{shelf}/books/{id}', response: Book },
  search: { path: '/books', query: Type.Object({ q: Type.String() }), response: Type.Array(Book) },
  lend: { method: 'POST', path: '/books/{id}/loans', body: Type.Object({ days: Type.Integer() }) },
})
const book = books.byId('a', 1n)
const loan = books.lend(1, { body: { days: 3 } })

expectTypeOf(run(book)).toEqualTypeOf<Promise<Book>>()
expectTypeOf(run(loan)).toEqualTypeOf<Promise<void>>()
expectTypeOf(run(books.search.all({ query: { q: '' } }))).toEqualTypeOf<AsyncIterable<Book>>()
// @ts-expect-error the path has two arguments
books.byId(1)
// @ts-expect-error the body is required
books.lend(1)
// @ts-expect-error the query is required
books.search()
// @ts-expect-error the body does not fit
books.lend(1, { body: { days: '3' } })
// @ts-expect-error only a list has pages
books.byId.all('a', 1)

const spec = {
  path: '/:id',
  params: Type.Object({ id: Id }),
  query: Type.Object({ page: Type.Integer({ default: 1 }), tag: Type.Optional(Type.String()) }),
  response: Type.Object({ book: Book, count: Type.Number(), note: Type.Optional(Type.String()) }),
}

composite(spec, ({ params, query }) => {
  expectTypeOf(params).toEqualTypeOf<{ id: Id }>()
  expectTypeOf(query).toEqualTypeOf<{ page: number; tag?: string }>()
  return { book, count: query.page, loan }
})

// Each error is expected on the line of the wrong field, and on no other.
composite(spec, () => ({
  book,
  // @ts-expect-error a source of the wrong type
  count: book.map(({ title }) => title),
}))
composite(spec, () => ({
  // @ts-expect-error the DTO does not allow this default
  book: book.orElse(null),
  count: 1,
}))
composite(spec, () => ({
  book,
  count: 1,
  // @ts-expect-error a misspelt field
  notes: book.map(({ title }) => title),
}))
// @ts-expect-error a field is missing
composite(spec, () => ({ book }))

stream({ path: '/', item: Book }, () => concat([book]))
// @ts-expect-error the items do not fit
stream({ path: '/', item: Book }, () => concat([1]))

const cities = {
  path: '/cities',
  query: Type.Object({ city: Type.Array(Type.String()) }),
  response: Type.Object({}),
}
composite({ ...cities, queryStyle: { city: 'repeat' } }, ({ query }) => {
  expectTypeOf(query.city).toEqualTypeOf<string[]>()
  return {}
})
// @ts-expect-error the query has no such name
composite({ ...cities, queryStyle: { town: 'repeat' } }, () => ({}))
