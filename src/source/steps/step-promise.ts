/** The promise of a step. It knows whether anything waits for it, so that a forgotten `await` loses no failure. */
export class StepPromise<T> extends Promise<T> {
  /** `awaited` by an async function; `chained` by `then`, as in `Promise.all`; or `caught` by a handler of its own. */
  use: 'none' | 'awaited' | 'chained' | 'caught' = 'none'

  static {
    // `await` reads this, and nothing else. Given `Promise`, it takes its quick way.
    void Object.defineProperty(this.prototype, 'constructor', {
      get(this: StepPromise<unknown>) {
        if (this.use === 'none') this.use = 'awaited'
        return Promise
      },
    })
  }

  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    if (this.use !== 'caught') this.use = onError && !onValue ? 'caught' : 'chained'
    return super.then(onValue, onError)
  }

  /** Keeps its rejection from counting as unhandled, since the function may await it later. That is no use of it. */
  markHandled(): void {
    const { use } = this
    void super.then(undefined, () => {})
    this.use = use
  }
}
