// The data behind the demo services. Some records hold more than the routes declare, as real ones do.

export const users = [
  { id: 1, name: 'John Doe', email: 'john.doe@example.com', passwordHash: 'never-leaves-braid' },
  { id: 2, name: 'Amara Okafor', email: 'amara.okafor@example.com', passwordHash: 'never-leaves-braid' },
  { id: 3, name: 'Zoë Lindqvist', email: null, passwordHash: 'never-leaves-braid' },
]

export const products = [
  { id: 201, name: 'Wireless Headphones', price: 149.99, colors: ['Black', 'Silver'], sizes: ['One size'] },
  {
    id: 202,
    name: 'Merino Hoodie',
    price: 59.99,
    colors: ['Navy', 'Moss', 'Rust'],
    sizes: ['S', 'M', 'L', 'XL'],
  },
  { id: 203, name: 'Steel Water Bottle', price: 20, colors: ['White', 'Teal'], sizes: ['500 ml', '750 ml'] },
  {
    id: 204,
    name: 'Trail Running Shoes',
    price: 119.5,
    colors: ['Slate', 'Orange'],
    sizes: ['40', '42', '44'],
  },
  { id: 205, name: 'Dotted Notebook', price: 12.25, colors: ['Black'], sizes: ['A5', 'A4'] },
  { id: 206, name: 'Gift Card', price: 25, colors: [], sizes: [] },
]

export function order(id: number, userId: number, quantities: Record<number, number>) {
  const items = Object.entries(quantities).map(([productId, quantity]) => ({
    productId: +productId,
    quantity,
  }))
  const priceOf = (productId: number) => products.find((product) => product.id === productId)!.price
  const cents = items.reduce(
    (sum, { productId, quantity }) => sum + Math.round(priceOf(productId) * 100) * quantity,
    0,
  )
  return { id, userId, totalAmount: cents / 100, items }
}

export type Order = ReturnType<typeof order>

export const orders = [
  order(101, 1, { 202: 1, 203: 2 }),
  order(102, 2, { 201: 1, 204: 1, 205: 3 }),
  order(103, 1, { 201: 1 }),
  order(104, 1, { 203: 1, 205: 2, 206: 1 }),
  order(105, 2, { 202: 2 }),
  // A regular customer, whose history takes three pages.
  ...Array.from({ length: 120 }, (_, index) =>
    order(1001 + index, 3, { [201 + (index % 6)]: 1 + (index % 3) }),
  ),
]
