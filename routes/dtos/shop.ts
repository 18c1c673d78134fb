import { Id, type Static, Type } from 'braid-bff'

export const User = Type.Object(
  { id: Id, name: Type.String(), email: Type.Union([Type.String(), Type.Null()]) },
  { $id: 'User', examples: [{ id: 1, name: 'John Doe', email: 'john.doe@example.com' }] },
)
export type User = Static<typeof User>

export const Order = Type.Object(
  { id: Id, userId: Id, totalAmount: Type.Number() },
  { $id: 'Order', examples: [{ id: 101, userId: 1, totalAmount: 99.99 }] },
)
export type Order = Static<typeof Order>

export const OrderItem = Type.Object({ productId: Id, quantity: Type.Number() })

export const Product = Type.Object(
  { id: Id, name: Type.String(), price: Type.Number() },
  { $id: 'Product', examples: [{ id: 201, name: 'Wireless Headphones', price: 149.99 }] },
)
export type Product = Static<typeof Product>

export const ProductOption = Type.Object(
  { id: Id, name: Type.String() },
  { $id: 'ProductOption', description: 'A color or a size.', examples: [{ id: 1, name: 'Black' }] },
)

export const ProductView = Type.Object({ userId: Id }, { $id: 'ProductView', examples: [{ userId: 1 }] })

const Quantity = Type.Integer({ minimum: 1, maximum: 1000 })

export const NewReservation = Type.Object({ quantity: Quantity })
export const Reservation = Type.Object({ id: Id })

export const Purchase = Type.Object(
  {
    userId: Id,
    productId: Id,
    quantity: Quantity,
    country: Type.String({ pattern: '^[A-Z]{2}$', description: 'Where to ship it, as an ISO 3166 code.' }),
  },
  { $id: 'Purchase', examples: [{ userId: 1, productId: 202, quantity: 2, country: 'SE' }] },
)

export const NewOrder = Type.Object({ ...Purchase.properties, reservationId: Id })
