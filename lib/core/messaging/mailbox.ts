import { isAbortError } from '../abort.js';
import type { Life } from '../child/life.js';
import { isThenable, soon } from '../promises.js';
import { nextSlice, sliceIsSpentRoughly } from '../time/time-slice.js';
import { Envelope } from './envelope.js';
import { MessageQueue } from './message-queue.js';
import { hasPriority } from './priority.js';

/** The life that a mailbox delivers to. */
export interface Recipient extends Life {
  /** Runs the handler. */
  receive(envelope: Envelope): unknown;
  /** The last message is done with, and the child is on its way out. */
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
  readonly queue: MessageQueue;
  /** Whether a delivery is under way or planned. */
  #isDelivering = false;
  /** The message stays in `queue` until it is answered, so that it can time out like the others. */
  inHand: Envelope | undefined;
  /** Whether the child's stop waits for the messages that are here. */
  isDraining = false;

  constructor(recipient: Recipient) {
    this.#recipient = recipient;
    this.queue = new MessageQueue(recipient);
  }

  send(message: unknown): void {
    this.#checkRoom();
    this.accept(new Envelope(message));
  }

  /** Takes a message whatever `maxMailbox` says. */
  accept(envelope: Envelope, isFirst = false): void {
    if (envelope.isJob) this.queue.job = envelope;
    if (isFirst) this.queue.insertAfter(undefined, envelope);
    else this.queue.push(envelope);
    this.wake();
  }

  call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    const isFirst = hasPriority(this.#recipient);
    if (!isFirst) this.#checkRoom();
    // The message that this call overtakes may have had no need of a timer so far.
    else if (this.queue.first !== undefined) this.queue.startClock(this.queue.first);
    const envelope = new Envelope(message, timeout);
    const reply = this.queue.pushCall(envelope, signal, isFirst);
    // An idle child takes the message in the next microtask, and mostly answers there: no timer is needed.
    if (!this.wake()) this.queue.startClock(envelope);
    return reply;
  }

  /** Plans a delivery if the child is ready and idle, and returns whether it did. */
  wake(): boolean {
    if (this.#isDelivering || this.#recipient.phase !== 'running') return false;
    this.#isDelivering = true;
    soon(this.#deliver);
    return true;
  }

  /** Begins to drain, if there is anything to handle, and returns whether there is. */
  drain(): boolean {
    return (this.isDraining = this.#isDelivering && (this.queue.size > 0 || this.inHand !== undefined));
  }

  /** Gives up the messages that will never be handled. */
  close(finishInHand: boolean): void {
    this.isDraining = false;
    const dropped = this.queue.refuseAll((envelope) => finishInHand && envelope === this.inHand);
    if (dropped > 0) this.#recipient.reportDropped(dropped);
  }

  #checkRoom(): void {
    const { queue } = this;
    const waiting = queue.size - (this.inHand !== undefined && queue.has(this.inHand) ? 1 : 0);
    if (waiting >= this.#recipient.owner.spec.maxMailbox) throw queue.full();
  }

  readonly #deliver = (): void => {
    const { queue } = this;
    for (let envelope = queue.first; envelope !== undefined; envelope = queue.first) {
      if (sliceIsSpentRoughly()) {
        queue.startClock(envelope);
        return nextSlice(this.#deliver);
      }
      if (!envelope.runInAsyncScope(this.#handle, this, envelope)) return;
    }
    this.#isDelivering = false;
    if (!this.#recipient.isOpen) this.#recipient.onMailboxRest();
  };

  /** Returns whether the message is done with. */
  #handle(envelope: Envelope): boolean {
    this.inHand = envelope;
    envelope.isTaken = true;
    try {
      // A job stays here when its caller gives up, so that its pool hears when the child is free.
      const reply = envelope.isAborted ? undefined : this.#recipient.receive(envelope);
      if (isThenable(reply)) {
        this.#awaitReply(envelope, reply);
        return false;
      }
      this.#answer(envelope, reply);
    } catch (error) {
      this.#fail(envelope, error);
    }
    return true;
  }

  #awaitReply(envelope: Envelope, pending: PromiseLike<unknown>): void {
    Promise.resolve(pending).then(
      (reply) => {
        this.#answer(envelope, reply);
        this.#deliver();
      },
      (error) => {
        this.#fail(envelope, error);
        this.#deliver();
      },
    );
    // An async handler that awaited nothing has answered by then, and so needs no timer either.
    if (envelope.timeout !== Infinity) soon(() => this.queue.startClock(envelope));
  }

  #answer(envelope: Envelope, reply: unknown): void {
    this.inHand = undefined;
    if (reply instanceof Refusal) this.queue.refuse(envelope, reply.error);
    else this.queue.answer(envelope, reply);
  }

  #fail(envelope: Envelope, error: unknown): void {
    this.inHand = undefined;
    if (envelope.isJob || (envelope.wasInterrupted && isAbortError(error)))
      return this.queue.refuse(envelope, error);
    this.#recipient.crash(error);
    this.close(false);
  }
}
