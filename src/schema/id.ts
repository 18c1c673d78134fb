import { Type } from 'typebox'

/** An integer of up to 64 bits, or a short string. An integer that a `number` cannot hold exactly is a `bigint`. */
export type Id = number | bigint | string

export const Id = Type.Unsafe<Id>({
  anyOf: [
    { type: 'integer', format: 'int64' },
    { type: 'string', minLength: 1, maxLength: 128 },
  ],
})
