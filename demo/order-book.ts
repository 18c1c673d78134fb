import { expectQuantity, refusal } from './refusal.js'
import { order, type Order, orders, products, users } from './shop.js'

const MAX_NEW_ORDERS = 500

/** The order service's orders: the shop's own, and the latest of those created since the start. */
export class OrderBook {
  readonly orders = [...orders]
  #lastId = 5000

  create({ userId, productId, quantity, country }: Record<string, unknown>): Order {
    const user = users.find(({ id }) => id === userId || String(id) === userId)
    const product = products.find(({ id }) => id === productId || String(id) === productId)
    expectQuantity(quantity)
    if (!user || !product) throw refusal(422, 'There is no such user or product.')
    if (country === 'AQ') throw refusal(422, 'The shop does not ship to Antarctica.')

    const created = order(++this.#lastId, user.id, { [product.id]: quantity })
    if (this.orders.push(created) > orders.length + MAX_NEW_ORDERS) this.orders.splice(orders.length, 1)
    return created
  }
}
