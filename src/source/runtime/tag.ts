/** What a part of a request's work is for, as the route has said. A task has the tag of the one that started it. */
export interface Tag {
  readonly kind: 'route guard' | 'guard' | 'step' | 'undo'
  /** The tag around it. For an undo, that is the step which it undoes. */
  readonly within: Tag | undefined
}

export function isWithin(kind: Tag['kind'], tag: Tag | undefined): boolean {
  while (tag && tag.kind !== kind) tag = tag.within
  return tag !== undefined
}

export function isInUndo(tag: Tag | undefined): boolean {
  return isWithin('undo', tag)
}
