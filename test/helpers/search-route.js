import { composite, Id, Type } from 'braid-bff'

const { Array: List, Boolean: Flag, Integer, Object: O, Optional, String: Text } = Type

const SearchQuery = O({
  q: Optional(Text()),
  page: Optional(Integer()),
  size: Optional(Integer()),
  open: Optional(Flag()),
  from: Optional(Text({ format: 'date' })),
  order: Optional(Type.Union([Type.Literal('new'), Type.Literal('old')])),
  owner: Optional(Id),
  ids: Optional(List(Integer())),
  tag: Optional(List(Text())),
  city: Optional(List(Text())),
  filter: Optional(O({ status: Optional(Text()), minPrice: Optional(Type.Number()) })),
  where: Optional(O({ price: Optional(O({ min: Integer() })), colors: Optional(List(Text())) })),
  sort: Optional(List(O({ field: Text(), descending: Optional(Flag()) }))),
  quantity: Optional(Type.Record(Text(), Integer())),
})

/** Answers with its query, as it has read it. */
export const search = composite(
  {
    path: '/search',
    summary: 'Search',
    query: SearchQuery,
    queryStyle: { city: 'repeat' },
    response: O({ query: Type.Unknown(), other: Optional(Text()) }),
  },
  ({ query }) => ({ query }),
)
