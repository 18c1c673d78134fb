// `braid-bff/testing`. Every name here is kept for good.

export { testApp } from './tools/testing/test-app.js'
export type { TestApp } from './tools/testing/types.js'
