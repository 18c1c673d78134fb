import type { OperationSettings } from '../../policy/operation-settings.js'
import type { UpstreamSettings } from '../../settings/upstream.js'

export interface UpstreamOptions extends Partial<UpstreamSettings> {
  /** Its answers are the same for all callers, so they share them, and their credentials are not sent. */
  public?: boolean
  /** Response headers to keep for hooks, in `request.upstreamHeaders`. */
  keepHeaders?: readonly string[]
}

/** What `upstream()` was given. Of its operations, only their own settings. */
export interface Declaration {
  readonly name: string
  readonly options: UpstreamOptions
  readonly operations: OperationSettings[]
}
