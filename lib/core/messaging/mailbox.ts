import { Letter, Letters } from './message-queue.js';
import type { Life } from '../child/life.js';
import { isThenable, soon } from '../promises.js';
import { nextTurn, turnIsSpentRoughly } from '../time/time-slice.js';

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
  readonly #letters: Letters;
  /** Whether a delivery is under way or planned. */
  #isDelivering = false;
  /** It stays among the letters until it is answered, so that it can time out like the others. */
  inHand: Letter | undefined;

  constructor(recipient: Recipient) {
    this.#recipient = recipient;
    this.#letters = new Letters(recipient);
  }

  send(message: unknown): void {
    this.#checkRoom();
    this.#letters.push(new Letter(message));
    this.wake();
  }

  call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    this.#checkRoom();
    const letter = new Letter(message, timeout);
    const reply = this.#letters.pushCall(letter, signal);
    // An idle child takes the letter in the next microtask, and mostly answers there: no timer is needed.
    if (!this.wake()) this.#letters.startClock(letter);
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
    this.#letters.refuseAll(finishInHand ? this.inHand : undefined);
  }

  #checkRoom(): void {
    const letters = this.#letters;
    const waiting = letters.size - (this.inHand !== undefined && letters.has(this.inHand) ? 1 : 0);
    if (waiting >= this.#recipient.owner.spec.maxMailbox) throw letters.full();
  }

  readonly #deliver = (): void => {
    const letters = this.#letters;
    for (let letter = letters.first; letter !== undefined; letter = letters.first) {
      if (turnIsSpentRoughly()) {
        letters.startClock(letter);
        return nextTurn(this.#deliver);
      }
      this.inHand = letter;
      try {
        const reply = this.#recipient.receive(letter.message);
        if (isThenable(reply)) return this.#awaitReply(letter, reply);
        this.#answer(letter, reply);
      } catch (error) {
        this.#fail(error);
      }
    }
    this.#isDelivering = false;
    if (!this.#recipient.isOpen) this.#recipient.onMailboxRest();
  };

  #awaitReply(letter: Letter, pending: PromiseLike<unknown>): void {
    Promise.resolve(pending).then(
      (reply) => {
        this.#answer(letter, reply);
        this.#deliver();
      },
      (error) => {
        this.#fail(error);
        this.#deliver();
      },
    );
    // An async handler that awaited nothing has answered by then, and so needs no timer either.
    if (letter.timeout !== Infinity) soon(() => this.#letters.startClock(letter));
  }

  #answer(letter: Letter, reply: unknown): void {
    this.inHand = undefined;
    if (reply instanceof Refusal) this.#letters.refuse(letter, reply.error);
    else this.#letters.answer(letter, reply);
  }

  #fail(error: unknown): void {
    this.inHand = undefined;
    this.#recipient.crash(error);
    this.close(false);
  }
}
