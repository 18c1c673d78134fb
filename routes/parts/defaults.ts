import type { Id } from 'braid-bff'
import type { Order, Product, User } from '../dtos/shop.js'
import { orders, products, users } from '../upstreams/shop.js'

const timeoutUser: User = { id: -1, name: 'Timeout User', email: null }
const unavailableUser: User = { id: -1, name: 'Unavailable User', email: null }
const defaultOrder: Order = { id: -1, userId: -1, totalAmount: 0 }
const defaultProduct: Product = { id: -1, name: 'Default Product', price: 0 }

export const userOrDefault = (id: Id) =>
  users.byId(id).orElse(timeoutUser, 'timeout').orElse(unavailableUser, 'outage')

export const orderOrDefault = (id: Id) => orders.byId(id).orElse(defaultOrder, 'outage')

export const productOrDefault = (id: Id) => products.byId(id).orElse(defaultProduct, 'outage', 'not-found')
