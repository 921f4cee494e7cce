/// <reference lib="esnext.disposable" preserve="true" />
import type { TransferList } from '../messaging/envelope.js';
import { markAsOwn } from '../validation/package-copy.js';
import { aSignal, aTime, checkOptions, isRecord, rule, type Rules } from '../validation/rules.js';
import type { Exit } from './exit.js';
import type { Life } from './life.js';

declare module '../errors.js' {
  interface ErrorDetails {
    /** With `ALREADY_STARTED` and `NAME_TAKEN`, the one that is there already. */
    readonly pid?: Pid;
  }
}

export interface CallOptions {
  /** How long to wait for the reply; 5000 by default, and no limit for a Pool. */
  timeout?: number;
  /** Gives up the wait. */
  signal?: AbortSignal;
  /** Buffers in the message to move to a thread without a copy. For other children it changes nothing. */
  transfer?: TransferList;
}

/** @internal */
export const aTransferList = rule(
  'an array of buffers, such as [bytes.buffer]',
  (value) => Array.isArray(value) && value.every((item) => isRecord(item) && !ArrayBuffer.isView(item)),
);
/** @internal */
export const callRules: Rules = { timeout: aTime, signal: aSignal, transfer: aTransferList };

/** @internal */
export let lifeOf: (pid: Pid) => Life;

/**
 * One life of a child. A restart makes a new Pid; a name follows the child across restarts.
 *
 * @example
 * const pid = await supervisor.startChild(worker({ handle: (self, n: number) => n * 2 }));
 * await pid?.call(21); // 42
 */
export class Pid<Message = unknown, Reply = unknown> {
  readonly #life: Life;

  static {
    lifeOf = (pid) => pid.#life;
    markAsOwn(this);
  }

  /** @internal */
  constructor(life: Life) {
    this.#life = life;
  }

  get name(): string | undefined {
    return this.#life.owner.name;
  }

  /** The id of the OS process, for a `fork` or a `command`. */
  get osPid(): number | undefined {
    return this.#life.osPid;
  }

  /** True until the exit, so also while it starts and stops. */
  get alive(): boolean {
    return this.#life.alive;
  }

  /** Resolves when this life is over. It never rejects. */
  get exited(): Promise<Exit> {
    return this.#life.exited;
  }

  /** Queues a message. False if the child is stopping or dead; throws `MAILBOX_FULL` or `NO_HANDLER`. */
  send(message: Message): boolean {
    return this.#life.send(message);
  }

  /** Queues a message and resolves to the reply. Rejects with `NOT_ALIVE` as soon as the child dies. */
  call(message: Message, options?: CallOptions): Promise<Reply> {
    return callLife(this.#life, message, options) as Promise<Reply>;
  }

  /** Asks the child to stop, and kills it at its `shutdown` deadline. Its supervisor may restart it. */
  stop(): Promise<Exit> {
    this.#life.stop();
    return this.#life.exited;
  }

  /** Ends the child without waiting for it. Its supervisor may restart it. */
  kill(): Promise<Exit> {
    this.#life.kill();
    return this.#life.exited;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `${this.constructor.name} <${this.#life.owner.id}, ${this.#life.phase}>`;
  }
}

/** @internal */
export const aPid = rule('a Pid', (value) => value instanceof Pid);

/** @internal Checks the options, and turns any refusal into a rejection. */
export function callLife(life: Life, message: unknown, options: CallOptions | undefined): Promise<unknown> {
  try {
    if (options !== undefined) checkOptions('call', options, callRules);
    options?.signal?.throwIfAborted();
    return life.call(message, options?.timeout ?? life.callTimeout, options?.signal, options?.transfer);
  } catch (error) {
    return Promise.reject(error);
  }
}
