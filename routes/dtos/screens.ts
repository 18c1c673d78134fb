import { Type } from 'braid-bff'
import { Order, Product, ProductOption, User } from './shop.js'

export const UserOrderProduct = Type.Object(
  { user: User, order: Order, product: Product },
  { $id: 'UserOrderProduct' },
)

export const ProductPage = Type.Object(
  { ...Product.properties, colors: Type.Array(ProductOption), sizes: Type.Array(ProductOption) },
  {
    $id: 'ProductPage',
    examples: [
      {
        id: 201,
        name: 'Wireless Headphones',
        price: 149.99,
        colors: [{ id: 1, name: 'Black' }],
        sizes: [{ id: 1, name: 'One size' }],
      },
    ],
  },
)

const OrderLines = Type.Array(
  Type.Object({ quantity: Type.Number({ examples: [1] }), product: Product }, { $id: 'OrderLine' }),
)

export const OrderDetails = Type.Object(
  { order: Order, user: Type.Union([User, Type.Null()]), lines: OrderLines },
  { $id: 'OrderDetails' },
)

export const Dashboard = Type.Object(
  {
    user: User,
    orders: Type.Array(Type.Object({ order: Order, lines: OrderLines }, { $id: 'DashboardOrder' })),
  },
  { $id: 'Dashboard' },
)

export const Receipt = Type.Object({ order: Order, product: Product }, { $id: 'Receipt' })
