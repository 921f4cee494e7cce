import type { GuestMessage } from '../channel/protocol.js';
import type { Clone } from '../serialization/classify.js';

/** A guest's way to its host, and all else that differs between a thread and a fork. */
export interface HostLink {
  readonly post: (message: GuestMessage, moved?: Set<object>) => void;
  /** Whether the host is in this process, so that memory can be shared with it, or moved to it. */
  readonly sharesMemory: boolean;
  readonly clone: Clone;
  /** Whether every urgent message that the host has sent so far has been read. */
  isUpToDate(): boolean;
  /** Runs `task` once that is so. */
  whenUpToDate(task: () => void): void;
  /** Ends the thread or process in good order. */
  exit(): void;
}
