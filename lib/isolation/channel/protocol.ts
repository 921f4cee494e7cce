// What the host and a guest (the code inside a thread or fork) tell each other. `key` stands for one life.
// `serial` numbers the messages to one life, which takes and answers them in that order.
// A call that is to go ahead of the others has a negative one, and so has a job that was claimed.
import type { ExitReason } from '../../core/child/exit.js';
import type { Serialized } from '../serialization/serialize.js';
import type { JobOffer } from './job-offer.js';

export interface Start {
  readonly url: string;
  readonly exportName: string | undefined;
  /** Whether the module has plain functions, and no behaviour. The one argument is then its `workerData`. */
  readonly hasFunctions: boolean;
  readonly id: string;
  readonly name: string | undefined;
  readonly maxMailbox: number;
  readonly drain: boolean;
  readonly catchesStrayErrors: boolean;
}

/** How a message comes to a child. A `job` is a call from its Pool. An `acked-send` is answered, but with nothing. */
export type Delivery = 'send' | 'acked-send' | 'call' | 'job';

/** What a child asks of the host's registry. `to` is a name, a name and a key, or a group. */
export interface Request {
  readonly verb: 'send' | 'call' | 'broadcast';
  readonly to: string | [supervisor: string, key: string];
  /** Those of a call, less `signal` and `transfer`. */
  readonly options?: object;
  readonly isAbortable?: boolean;
  /** What has been moved to the host, for it to move on. */
  readonly transfer?: readonly object[];
}

/** A host's message that carries a user's value, without the value. */
export type Head =
  | [type: 'start', key: number, start: Start]
  | [type: Delivery, key: number, serial: number]
  | [type: 'response' | 'rejection', key: number, request: number];

/** Never sent. It stands for a message that arrived but could not be read, as one that is nested too deep. */
export type Unreadable = [type: 'unreadable', error: unknown];

/** From the host. These travel in batches. */
export type HostMessage =
  | [type: 'start', key: number, start: Start, ...args: Serialized]
  | [type: Delivery, key: number, serial: number, ...message: Serialized]
  | [type: 'response' | 'rejection', key: number, request: number, ...value: Serialized]
  | [type: 'offer', key: number, offer: JobOffer, claimant: number, maxJobs: number]
  | [type: 'cancel', key: number, serial: number]
  // `drain` is a stop that must not overtake the messages before it.
  | [type: 'stop' | 'drain' | 'kill', key: number, reason: ExitReason]
  // Says what the next message is, in case that is unreadable.
  | [type: 'announce', head: Head]
  | Unreadable
  | [type: 'unset', variables: string[]]
  | [type: 'ping' | 'close'];

/** Whether a guest must read it before a child takes its next message, however much was sent before it. */
export const isUrgent = ([type]: HostMessage): boolean =>
  type === 'cancel' || type === 'stop' || type === 'kill' || type === 'ping';

export type Outcome =
  [reason: 'normal' | 'shutdown' | 'killed' | 'ignored'] | [reason: 'crashed', ...Serialized];

/** About one life. */
export type LifeMessage =
  | [type: 'ready', key: number, hasHandler: boolean]
  | [type: 'taken', key: number, serial: number]
  // `claimed` is the ticket of the job that it takes next.
  | [
      type: 'reply' | 'refusal',
      key: number,
      serial: number,
      value: unknown,
      extras?: Serialized[1],
      claimed?: number,
    ]
  | [type: 'report', key: number, what: string, ...error: Serialized]
  | [type: 'cleanupError', key: number, ...error: Serialized]
  | [type: 'keepAlive', key: number, change: 1 | -1]
  | [type: 'join' | 'leave', key: number, group: string]
  | [type: 'request', key: number, number: number, message: unknown, extras: Serialized[1], request: Request]
  | [type: 'abort', key: number, request: number]
  // It has begun to stop, or has crashed while stopping. Only the call `inHand` may still be answered.
  | [type: 'ending', key: number, outcome: Outcome, lastTaken: number, inHand: number]
  | [type: 'exit', key: number, outcome: Outcome, wasAbandoned: boolean];

/** From the guest. Each is sent at once, as the child's next step may block the guest for good. */
export type GuestMessage =
  | LifeMessage
  // Says which call the next message answers, or which request it is, in case that is unreadable.
  | [type: 'announce', key: number, number: number, next: 'reply' | 'request']
  | Unreadable
  | [type: 'online' | 'pong']
  | [type: 'loading', modules: number]
  | [type: 'flooding', isFlooding: boolean]
  | [type: 'signal', signal: NodeJS.Signals]
  | [type: 'uncaught', ...error: Serialized];

export type StreamName = 'stdout' | 'stderr';

/** How a thread's output reaches a `stdio` function. */
export type OutputMessage = [type: 'output', stream: StreamName, chunk: Uint8Array];

export interface ThreadData {
  readonly port: import('node:worker_threads').MessagePort;
  readonly isShared: boolean;
  /** A counter of the batches with an urgent message that the host has sent. */
  readonly urgentBatches: Int32Array;
  /** For a `stdio` function, a counter of the weight of the output that the host has yet to hand over. */
  readonly output: 'inherit' | 'ignore' | Int32Array;
}

/** A thread that is this far ahead with its output waits for the host. */
export const MOST_BACKLOG = 256 * 1024;

/** More output than this in one turn of the event loop is a flood. */
export const FLOOD = 4 * MOST_BACKLOG;

/** A small chunk takes far more memory than its bytes. */
export const weightOf = (chunk: Uint8Array): number => Math.min(chunk.length + 256, MOST_BACKLOG);

/** The descriptors of a fork's pipes. Node's own IPC channel cannot be written synchronously. */
export const TO_GUEST_FD = 3;
export const FROM_GUEST_FD = 4;
/** Carries a second copy of urgent messages while the first pipe is full. To hear one twice does no harm. */
export const URGENT_FD = 5;
