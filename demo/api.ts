import { stringify } from 'node:querystring'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { orders, products, users } from './shop.js'

type ById = { Params: { id: string } }
type Listing = { Querystring: { id?: string | string[]; userId?: string; _page?: string; _limit?: string } }

/** The routes of each demo service, in json-server's conventions. */
export const API = {
  user(app: FastifyInstance) {
    collection(app, '/users', users, (user) => user)
  },

  order(app: FastifyInstance) {
    const part = collection(app, '/orders', orders, ({ id, userId, totalAmount }) => ({
      id,
      userId,
      totalAmount,
    }))
    app.get<ById>(
      '/orders/:id/items',
      part(({ items }) => items),
    )
  },

  product(app: FastifyInstance) {
    const part = collection(app, '/products', products, ({ id, name, price }) => ({ id, name, price }))
    const numbered = (names: string[]) => names.map((name, index) => ({ id: index + 1, name }))
    app.get<ById>(
      '/products/:id/colors',
      part(({ colors }) => numbered(colors)),
    )
    app.get<ById>(
      '/products/:id/sizes',
      part(({ sizes }) => numbered(sizes)),
    )
    app.post<ById>(
      '/products/:id/views',
      part(() => undefined),
    )
  },
}

/** Serves one record and lists of them. Returns the maker of handlers for a part of a record. */
function collection<Item extends { id: number; userId?: number }>(
  app: FastifyInstance,
  path: string,
  items: Item[],
  show: (item: Item) => object,
) {
  const part =
    (read: (item: Item) => object | undefined) => (request: FastifyRequest<ById>, reply: FastifyReply) => {
      const item = items.find(({ id }) => String(id) === request.params.id)
      const answer = item ? read(item) : {}
      void reply.code(!item ? 404 : answer ? 200 : 204).send(answer)
    }
  app.get<ById>(`${path}/:id`, part(show))

  app.get<Listing>(path, ({ query }, reply) => {
    const ids = query.id === undefined ? undefined : [query.id].flat()
    const found = items
      .filter(({ id }) => !ids || ids.includes(String(id)))
      .filter(({ userId }) => query.userId === undefined || String(userId) === query.userId)
    const page = Number(query._page) || 1
    const limit = Number(query._limit) || found.length
    if (page * limit < found.length) {
      reply.header('link', `<${path}?${stringify({ ...query, _page: page + 1 })}>; rel="next"`)
    }
    return found.slice((page - 1) * limit, page * limit).map(show)
  })
  return part
}
