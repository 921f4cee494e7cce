import { Letter, Letters } from '../../core/messaging/message-queue.js';
import type { Life } from '../../core/child/life.js';
import type { Isolate } from './host-channel.js';
import { notCloneable } from './serialize.js';

class SentLetter extends Letter {
  serial = 0;
}

/**
 * The host's record of a remote mailbox. It keeps a letter until the guest has taken it, and a call until it
 * is answered, so that `maxMailbox` and timeouts hold even while the guest is blocked.
 */
export class Outbox extends Letters {
  declare first: SentLetter | undefined;
  readonly #life: Life;
  readonly #isolate: Isolate;
  readonly #key: number;
  #lastSent = 0;
  #lastTaken = 0;

  constructor(life: Life, isolate: Isolate, key: number) {
    super(life);
    this.#life = life;
    this.#isolate = isolate;
    this.#key = key;
  }

  send(message: unknown): void {
    this.push(this.#post('send', message, Infinity));
  }

  call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    const letter = this.#post('call', message, timeout);
    const reply = this.pushCall(letter, signal);
    this.startClock(letter);
    return reply;
  }

  /** Lets go of the sends up to `serial`. Returns the call with that number, if it still waits. */
  onTaken(serial: number): Letter | undefined {
    this.#lastTaken = serial;
    for (let letter = this.first; letter !== undefined && letter.serial <= serial;) {
      const next = letter.next as SentLetter | undefined;
      if (letter.resolve === undefined) this.answer(letter, undefined);
      else if (letter.serial === serial) return letter;
      letter = next;
    }
    return undefined;
  }

  onReply(serial: number, reply: unknown): void {
    const letter = this.onTaken(serial);
    if (letter !== undefined) this.answer(letter, reply);
  }

  onRefusal(serial: number, error: unknown): void {
    const letter = this.onTaken(serial);
    if (letter !== undefined) this.refuse(letter, error);
  }

  /** A call that times out or is aborted leaves the remote mailbox too. */
  override refuse(letter: Letter, error: unknown): void {
    const { serial } = letter as SentLetter;
    if (serial > this.#lastTaken && this.#life.isOpen) this.#isolate.order(['cancel', this.#key, serial]);
    super.refuse(letter, error);
  }

  /** The child has turned out to have no handler. */
  refuseUnhandled(): void {
    for (const letter of this.toArray()) super.refuse(letter, this.#life.noHandler(letter.message));
  }

  /** Rejects the calls that will never be answered. */
  close(inHand = 0): void {
    this.refuseAll(this.onTaken(inHand));
  }

  #post(type: 'send' | 'call', message: unknown, timeout: number): SentLetter {
    const isFirstInHand = this.first !== undefined && this.first.serial <= this.#lastTaken;
    if (this.size - (isFirstInHand ? 1 : 0) >= this.#life.owner.spec.maxMailbox) throw this.full();
    const letter = new SentLetter(message, timeout);
    letter.serial = ++this.#lastSent;
    try {
      this.#isolate.orderWith([type, this.#key, letter.serial], message);
    } catch (error) {
      throw notCloneable('The message', error);
    }
    return letter;
  }
}
