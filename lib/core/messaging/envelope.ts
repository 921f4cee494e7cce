import { GIVE_UP_REASON, OwnSignal } from '../abort.js';
import { AsyncContext } from '../context/async-context.js';
import type { Linked } from '../list.js';
import { rejectInCallersStack, soon } from '../promises.js';
import { now } from '../time/clock.js';

/** Buffers and ports to move to or from a thread, in place of a copy. */
export type TransferList = readonly object[];

/** @internal A message, the async context of its sender and, for a call, the means to answer it. */
export class Envelope extends AsyncContext implements Linked<Envelope> {
  previous: Envelope | undefined;
  next: Envelope | undefined;
  readonly message: unknown;
  readonly timeout: number;
  deadline: number;
  heapIndex = -1;
  resolve: ((reply: unknown) => void) | undefined;
  reject: ((error: unknown) => void) | undefined;
  unlisten: (() => void) | undefined;
  /** Its number, in a queue that counts. */
  serial = 0;
  /** Whether a handler has begun on it, or may have. */
  isTaken = false;
  /** Whether nobody waits for the reply any more. */
  isAborted = false;
  #signal: OwnSignal | undefined;

  constructor(message: unknown, timeout = Infinity) {
    super();
    this.message = message;
    this.timeout = timeout;
    this.deadline = timeout === Infinity ? Infinity : now() + timeout;
  }

  /** Whether anyone hears how it ends. */
  get isAwaited(): boolean {
    return this.resolve !== undefined;
  }

  /** Whether the handler's result is wanted, as against only the news that it is done. */
  get needsReply(): boolean {
    return this.isAwaited;
  }

  /** Whether an error from its handler goes to the sender, where it would otherwise crash the child. */
  get isJob(): boolean {
    return false;
  }

  get signal(): AbortSignal {
    if (this.#signal === undefined) {
      this.#signal = new OwnSignal();
      if (this.isAborted) this.#signal.abort(GIVE_UP_REASON);
    }
    return this.#signal.signal;
  }

  /** Whether a handler has been told, through `signal`, to stop working on it. */
  get wasInterrupted(): boolean {
    return this.isAborted && this.#signal !== undefined;
  }

  abort(): void {
    this.isAborted = true;
    const signal = this.#signal;
    // The signal's listeners are the user's code, so they run after the change in hand.
    if (signal !== undefined) soon(() => signal.abort(GIVE_UP_REASON));
  }

  answer(reply: unknown): void {
    this.resolve?.(reply);
  }

  fail(error: unknown): void {
    // If the caller leaves it unhandled, Node 24 blames the context in which it was rejected.
    if (this.reject !== undefined) this.runInAsyncScope(this.reject, undefined, error);
  }

  /** Fails, once `after` has resolved, with an error of ours whose stack shows where the call is awaited. */
  failWith(makeError: () => unknown, after?: Promise<unknown>): void {
    const { resolve, reject } = this;
    if (reject !== undefined)
      this.runInAsyncScope(() => rejectInCallersStack(resolve!, reject, makeError, after));
  }
}

/** The third argument of `handle`. */
export class MessageContext {
  readonly #envelope: Envelope;

  /** @internal */
  constructor(envelope: Envelope) {
    this.#envelope = envelope;
  }

  /** Aborts when the caller gives up. Left uncaught, that `AbortError` does not crash the child. */
  get signal(): AbortSignal {
    return this.#envelope.signal;
  }
}
