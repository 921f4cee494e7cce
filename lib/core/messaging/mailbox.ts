import type { Life } from '../child/life.js';
import { isThenable, soon } from '../promises.js';
import { nextSlice, sliceIsSpentRoughly } from '../time/time-slice.js';
import { Envelope, MessageQueue } from './message-queue.js';

/** The life that a mailbox delivers to. */
export interface Recipient extends Life {
  /** Runs the handler. */
  receive(message: unknown): unknown;
  crash(error: unknown): void;
  /** The message in hand is done with, and the child is on its way out. */
  onMailboxRest(): void;
}

/** A handler's way to reject the caller without crashing. */
export class Refusal {
  readonly error: unknown;

  constructor(error: unknown) {
    this.error = error;
  }
}

/** Hands a running child its messages one at a time, in order, and never from inside `send` or `call`. */
export class Mailbox {
  readonly #recipient: Recipient;
  readonly #queue: MessageQueue;
  /** Whether a delivery is under way or planned. */
  #isDelivering = false;
  /** It stays among the messages until it is answered, so that it can time out like the others. */
  inHand: Envelope | undefined;

  constructor(recipient: Recipient) {
    this.#recipient = recipient;
    this.#queue = new MessageQueue(recipient);
  }

  send(message: unknown): void {
    this.#checkRoom();
    this.#queue.push(new Envelope(message));
    this.wake();
  }

  call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    this.#checkRoom();
    const envelope = new Envelope(message, timeout);
    const reply = this.#queue.pushCall(envelope, signal);
    // An idle child takes the message in the next microtask, and mostly answers there: no timer is needed.
    if (!this.wake()) this.#queue.startClock(envelope);
    return reply;
  }

  /** Plans a delivery if the child is ready and idle, and returns whether it did. */
  wake(): boolean {
    if (this.#isDelivering || this.#recipient.phase !== 'running') return false;
    this.#isDelivering = true;
    soon(this.#deliver);
    return true;
  }

  /** Rejects the calls that will never be answered. */
  close(finishInHand: boolean): void {
    this.#queue.refuseAll(finishInHand ? this.inHand : undefined);
  }

  #checkRoom(): void {
    const queue = this.#queue;
    const waiting = queue.size - (this.inHand !== undefined && queue.has(this.inHand) ? 1 : 0);
    if (waiting >= this.#recipient.owner.spec.maxMailbox) throw queue.full();
  }

  readonly #deliver = (): void => {
    const queue = this.#queue;
    for (let envelope = queue.first; envelope !== undefined; envelope = queue.first) {
      if (sliceIsSpentRoughly()) {
        queue.startClock(envelope);
        return nextSlice(this.#deliver);
      }
      this.inHand = envelope;
      try {
        const reply = this.#recipient.receive(envelope.message);
        if (isThenable(reply)) return this.#awaitReply(envelope, reply);
        this.#answer(envelope, reply);
      } catch (error) {
        this.#fail(error);
      }
    }
    this.#isDelivering = false;
    if (!this.#recipient.isOpen) this.#recipient.onMailboxRest();
  };

  #awaitReply(envelope: Envelope, pending: PromiseLike<unknown>): void {
    Promise.resolve(pending).then(
      (reply) => {
        this.#answer(envelope, reply);
        this.#deliver();
      },
      (error) => {
        this.#fail(error);
        this.#deliver();
      },
    );
    // An async handler that awaited nothing has answered by then, and so needs no timer either.
    if (envelope.timeout !== Infinity) soon(() => this.#queue.startClock(envelope));
  }

  #answer(envelope: Envelope, reply: unknown): void {
    this.inHand = undefined;
    if (reply instanceof Refusal) this.#queue.refuse(envelope, reply.error);
    else this.#queue.answer(envelope, reply);
  }

  #fail(error: unknown): void {
    this.inHand = undefined;
    this.#recipient.crash(error);
    this.close(false);
  }
}
