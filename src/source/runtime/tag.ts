/** What a part of a request's work is for, as the route has said. A task has the tag of the one that started it. */
export interface Tag {
  readonly kind: 'route guard' | 'guard' | 'step' | 'undo'
  /** The tag around it. For an undo, that is the step which it undoes. */
  readonly within: Tag | undefined
  /** Of a step that has the option `undo`: whether that is `null`. */
  isHarmless?: boolean
}

export function isWithin(kind: Tag['kind'], tag: Tag | undefined): boolean {
  while (tag && tag.kind !== kind) tag = tag.within
  return tag !== undefined
}

/** By the nearest step that says. */
export function isHarmless(tag: Tag | undefined): boolean {
  while (tag && tag.isHarmless === undefined) tag = tag.within
  return tag?.isHarmless ?? false
}

export function isInUndo(tag: Tag | undefined): boolean {
  return isWithin('undo', tag)
}
