import type { Reading } from '../schemas/containers.js'
import { NULL, type Schema, unionOf } from '../schemas/schema.js'
import type { Described } from './described.js'
import { bestOf, isPlainJson } from './media.js'

export interface Answer {
  readonly response?: Schema
  readonly responseType?: 'text'
  readonly accept?: string
  readonly isRaw?: boolean
  /** What its caller should know. */
  readonly caveat?: string
}

/** One value for all the successful answers. The first that has a body says what kind of body it is. */
export function answerOf(responses: Described['responses'], reading: Reading): Answer {
  const successes = responses.filter(
    ({ status }) => status.startsWith('2') || (status === 'default' && !namesSuccess(responses)),
  )
  const choices = successes.map(({ status, content }) =>
    status === '204' || status === '205' ? undefined : bestOf(content, 'response'),
  )
  const first = choices.find(Boolean)
  if (!first) return {}
  if (first.kind === 'raw') return { isRaw: true }

  const alike = choices.filter((choice) => choice?.kind === first.kind)
  const types = [...new Set(alike.flatMap((choice) => choice!.header ?? []))]
  if (first.kind === 'text') {
    const hasOthers = successes.some(({ content }) => content.length > 1)
    return { responseType: 'text', accept: hasOthers ? types.join(', ') : undefined }
  }
  const schemas = alike.map((choice) => reading.read(choice!.schema ? [choice!.schema] : []))
  const other = successes.find((_, index) => choices[index] && choices[index].kind !== 'json')
  return {
    response: unionOf([...schemas, ...(choices.includes(undefined) ? [NULL] : [])]),
    accept: types.every(isPlainJson) ? undefined : types.join(', '),
    caveat: other && `Its ${other.status} answer is not JSON, so it fails as invalid.`,
  }
}

/** The named schemas of its 4xx answers, for `failure.body()`. */
export function errorsOf(
  responses: Described['responses'],
  reading: Reading,
): [status: string, schema: Schema][] {
  return responses.flatMap(({ status, content }) => {
    const isError = status.startsWith('4') || (status === 'default' && namesSuccess(responses))
    const choice = isError ? bestOf(content, 'response') : undefined
    const schema =
      choice?.kind === 'json' && choice.schema?.has('$ref') ? reading.read([choice.schema]) : undefined
    return schema?.$ref === undefined ? [] : [[status, schema]]
  })
}

/** If so, the `default` answer is an error. */
function namesSuccess(responses: Described['responses']): boolean {
  return responses.some(({ status }) => /^[23]/.test(status))
}
