import { type Exit, NORMAL } from '../core/child/exit.js';
import type { Life } from '../core/child/life.js';
import { PopulatorError } from '../core/errors.js';
import type { GuestMessage, HostMessage } from './channel/protocol.js';
import type { Setup } from './isolation-options.js';
import type { Clone } from './serialization/classify.js';

/** A thread, or a process with its group, as the host sees it. */
export interface Handle {
  readonly osPid: number | undefined;
  /** Resolves when the thread or the first process has ended, to what that means if nobody asked for it. */
  readonly ended: Promise<Exit>;
  /** Resolves after `ended`, once nothing is left of it and its output has been handed over. */
  readonly gone: Promise<void>;
  /** Since when a line of output has waited for `stdio`, which may block the child in a write. Else Infinity. */
  readonly heldUpSince: number;
  /** Calls `then` once it has let go of a shared port and answered its requests, or at once if it has none. */
  leavePort?(then: () => void): void;
  /** Sends the stop signal, where there is one. */
  stop(): void;
  kill(): void;
}

/** A thread or process that runs behaviours. */
export interface GuestHandle extends Handle {
  readonly clone: Clone;
  /** Whether it is in this process, so that memory can be shared with it, or moved to it. */
  readonly sharesMemory?: true;
  /** Starts the thread or process, or throws. Messages are kept until then. */
  spawn(): void;
  /** Whether it keeps this process alive, as it does at first. */
  setRef(isRef: boolean): void;
  /** Throws, and sends nothing, if the messages cannot be cloned. Plain ones always can. */
  post(messages: HostMessage[], arePlain: boolean, moved?: Set<object>): void;
}

export type GuestHandleClass = new (
  holder: Life,
  setup: Setup,
  isShared: boolean,
  onMessage: (message: GuestMessage) => void,
) => GuestHandle;

/** The exit of a thread or process that ended by itself. */
export function exitFrom(
  what: string,
  exitCode: number | null,
  signal: NodeJS.Signals | null = null,
  more = '',
): Exit {
  if (exitCode === 0) return NORMAL;
  const status = signal === null ? { exitCode: exitCode! } : { signal };
  const how = signal === null ? `exited with code ${exitCode}` : `was ended by ${signal}`;
  const error = Object.assign(new PopulatorError('EXITED', `The ${what} ${how}.${more}`), status);
  return { reason: 'crashed', error, ...status };
}
