import { Type } from './typebox.js'

/**
 * An integer of up to 64 bits, or a short string. An integer that a `number` cannot hold exactly is a `bigint`.
 *
 * @example
 * const find = (id: Id) => users.byId(id)
 */
export type Id = number | bigint | string

/**
 * The schema of an id.
 *
 * @example
 * const User = Type.Object({ id: Id, name: Type.String() })
 */
export const Id = Type.Unsafe<Id>({
  anyOf: [
    { type: 'integer', format: 'int64' },
    { type: 'string', minLength: 1, maxLength: 128 },
  ],
})
