import { startApp } from './app.js'
import { mockUpstream } from './mock-upstream.js'

export const user = (id) => ({ id, name: `User ${id}`, email: null })
export const order = (id) => ({ id, userId: 7, totalAmount: 10 })
export const product = (id) => ({ id, name: `Product ${id}`, price: 2.5 })

export const DEFAULTS = {
  timeoutUser: { id: -1, name: 'Timeout User', email: null },
  unavailableUser: { id: -1, name: 'Unavailable User', email: null },
  order: { id: -1, userId: -1, totalAmount: 0 },
  product: { id: -1, name: 'Default Product', price: 0 },
}

/** Answers any call of the shop's upstream API with a record made from its id. */
export function answerShop(call) {
  const { pathname, searchParams } = new URL(call.url, 'http://localhost')
  const [, collection, id, part] = pathname.split('/')
  const make = { users: user, orders: order, products: product }[collection]
  if (part === 'views') return call.send(204)
  if (part === 'items') return call.json([{ productId: 1, quantity: 2 }])
  if (part) return call.json([{ id: 1, name: part }])
  if (id) return call.json(make(Number(id)))
  call.json(searchParams.has('id') ? searchParams.getAll('id').map(Number).map(make) : [order(1), order(2)])
}

export const shopUrls = (url) => ({ USER_SERVICE_URL: url, ORDER_SERVICE_URL: url, PRODUCT_SERVICE_URL: url })

export const forEachService = (name, value) =>
  Object.fromEntries(['USER', 'ORDER', 'PRODUCT'].map((service) => [`${service}_SERVICE_${name}`, value]))

/** The shipped routes on three mock upstreams. Those named in `held` answer only by hand. */
export async function startShop(t, { held = [], env } = {}) {
  const start = (name) => mockUpstream(t, held.includes(name) ? undefined : answerShop)
  const [users, orders, products] = await Promise.all(['users', 'orders', 'products'].map(start))
  const urls = {
    USER_SERVICE_URL: users.url,
    ORDER_SERVICE_URL: orders.url,
    PRODUCT_SERVICE_URL: products.url,
  }
  return { ...(await startApp(t, { env: { ...urls, ...env } })), users, orders, products }
}
