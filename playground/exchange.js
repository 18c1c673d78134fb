/** A stream or a download may have no end, and a tab has only so much room. */
const MAX_TEXT_BYTES = 2 * 2 ** 20
const MAX_FILE_BYTES = 32 * 2 ** 20
const TEXTUAL = /^text\/|json|xml|^$/

/** One request, and as much of its answer as has come. */
export class Exchange {
  text = ''
  bytes = 0
  isOver = false
  #began = performance.now()
  #ended
  #controller = new AbortController()

  constructor(route, isAsked) {
    // By its id, the server knows to report a request's calls, and to make no write for one that nobody asked for.
    this.id = `playground-${isAsked ? '' : 'unasked-'}${crypto.randomUUID()}`
    this.isAsked = isAsked
    this.route = route
  }

  get ms() {
    return (this.#ended ?? performance.now()) - this.#began
  }

  get type() {
    return this.response?.headers.get('content-type')?.split(';')[0] ?? ''
  }

  async send(makeRequest, onProgress) {
    try {
      const { url, headers, ...request } = makeRequest()
      headers.set('x-request-id', this.id)
      const { signal } = this.#controller
      this.response = await fetch(url, { ...request, headers, signal, cache: 'no-store', redirect: 'manual' })
      if (this.response.body) await this.#read(this.response.body.getReader(), onProgress)
    } catch (error) {
      if (!this.isStopped) this.error = error.message
    }
    this.#ended = performance.now()
    this.isOver = true
    onProgress()
  }

  stop() {
    this.isStopped = !this.isOver
    this.#controller.abort()
  }

  async #read(reader, onProgress) {
    const isText = TEXTUAL.test(this.type)
    const decoder = new TextDecoder()
    const chunks = []
    for (let read; !(read = await reader.read()).done; onProgress()) {
      this.bytes += read.value.length
      if (isText) this.text += decoder.decode(read.value, { stream: true })
      else chunks.push(read.value)
      if (this.bytes > (isText ? MAX_TEXT_BYTES : MAX_FILE_BYTES)) return this.stop()
    }
    // With no type of its own, so that it can never be opened as a page of this origin.
    if (!isText) this.file = new Blob(chunks, { type: 'application/octet-stream' })
  }
}
