// The data of an ordinary screen: 30 products of 18 fields, 39 KB as JSON.
const COUNT = 30
/** Stands for the id that a request asks for, so that no two lists are the same. */
const LIST_ID = 7_777_777

const CARD_FIELDS = ['id', 'name', 'price', 'rating', 'thumbnail']

const NAMES = ['Wireless Headphones', 'Espresso Machine', 'Trail Running Shoes', 'Desk Lamp', 'Crêpe Pan']
const ORIGINS = ['Rotterdam', 'Zürich', 'Manchester', 'Łódź', 'Osaka', 'Lyon']
const COLORS = ['Midnight blue', 'Charcoal', 'Sand']

function product(index) {
  const name = `${NAMES[index % NAMES.length]} Mk ${index + 1}`
  const picture = (view) => `https://cdn.shop.example/products/${LIST_ID}-${index}/${view}.webp`
  return {
    id: LIST_ID * 100 + index,
    sku: `SKU-${LIST_ID}-${index}`,
    name,
    description:
      `The ${name} is built for daily use, from parts that can be replaced one at a time. It comes with a ` +
      `"no questions asked" return within thirty days${index % 10 === 0 ? ' — postage paid' : ''}, a quick-start ` +
      `guide in four languages, and everything that is needed to set it up.\nOrders placed before noon leave the warehouse on the same day.`,
    brand: { id: 40 + (index % 7), name: 'Northwind Goods', country: 'NL' },
    category: ['audio', 'kitchen', 'sport', 'home'][index % 4],
    price: (1999 + index * 725) / 100,
    currency: 'EUR',
    rating: { average: (30 + (index % 20)) / 10, count: 17 + index * 13 },
    stock: { available: index * 3, warehouse: ORIGINS[index % ORIGINS.length], restockAt: null },
    isActive: index % 9 !== 0,
    tags: ['bestseller', 'free-shipping', 'recyclable', 'two-year-warranty'],
    thumbnail: picture('thumbnail'),
    images: ['front', 'side'].map((view) => ({ url: picture(view), width: 1200, height: 900 })),
    dimensions: { width: 18.5, height: 21, depth: 8.25, weight: 250 + index },
    variants: COLORS.map((color, at) => ({ sku: `SKU-${LIST_ID}-${index}-${at}`, color, inStock: at !== 1 })),
    createdAt: `2025-03-${String(1 + (index % 28)).padStart(2, '0')}T09:30:00.000Z`,
    updatedAt: `2026-01-${String(1 + (index % 28)).padStart(2, '0')}T17:45:12.000Z`,
  }
}

const cardOf = (whole) => Object.fromEntries(CARD_FIELDS.map((name) => [name, whole[name]]))
const products = Array.from({ length: COUNT }, (_, index) => product(index))

/** The JSON of each list, with `$ID` in the place of its id. */
export const TEMPLATES = Object.fromEntries(
  Object.entries({ products, cards: products.map(cardOf) }).map(([name, list]) => [
    name,
    JSON.stringify(list).replaceAll(LIST_ID, '$ID'),
  ]),
)

/** The schema of a sample, in which every member is required. */
function schemaOf(value) {
  if (value === null) return { type: ['string', 'null'] }
  if (Array.isArray(value)) return { type: 'array', items: schemaOf(value[0]) }
  if (typeof value !== 'object') return { type: typeof value }
  const members = Object.entries(value).map(([name, member]) => [name, schemaOf(member)])
  return { type: 'object', required: Object.keys(value), properties: Object.fromEntries(members) }
}

export const SCHEMAS = {
  user: schemaOf({ id: 1, name: '', email: null }),
  products: schemaOf(products),
  cards: schemaOf(products.map(cardOf)),
}
