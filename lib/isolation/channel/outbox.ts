import type { Life } from '../../core/child/life.js';
import { Envelope, MessageQueue } from '../../core/messaging/message-queue.js';
import { notCloneable } from '../serialization/serialize.js';
import type { HostChannel } from './host-channel.js';

class SentEnvelope extends Envelope {
  serial = 0;
}

/**
 * The host's record of a remote mailbox. It keeps a message until the guest has taken it, and a call until it
 * is answered, so that `maxMailbox` and timeouts hold even while the guest is blocked.
 */
export class Outbox extends MessageQueue {
  declare first: SentEnvelope | undefined;
  readonly #life: Life;
  readonly #channel: HostChannel;
  readonly #key: number;
  #lastSent = 0;
  #lastTaken = 0;

  constructor(life: Life, channel: HostChannel, key: number) {
    super(life);
    this.#life = life;
    this.#channel = channel;
    this.#key = key;
  }

  send(message: unknown): void {
    this.push(this.#post('send', message, Infinity));
  }

  call(message: unknown, timeout: number, signal: AbortSignal | undefined): Promise<unknown> {
    const envelope = this.#post('call', message, timeout);
    const reply = this.pushCall(envelope, signal);
    this.startClock(envelope);
    return reply;
  }

  /** Lets go of the sends up to `serial`. Returns the call with that number, if it still waits. */
  onTaken(serial: number): Envelope | undefined {
    this.#lastTaken = serial;
    for (let envelope = this.first; envelope !== undefined && envelope.serial <= serial;) {
      const next = envelope.next as SentEnvelope | undefined;
      if (envelope.resolve === undefined) this.answer(envelope, undefined);
      else if (envelope.serial === serial) return envelope;
      envelope = next;
    }
    return undefined;
  }

  onReply(serial: number, reply: unknown): void {
    const envelope = this.onTaken(serial);
    if (envelope !== undefined) this.answer(envelope, reply);
  }

  onRefusal(serial: number, error: unknown): void {
    const envelope = this.onTaken(serial);
    if (envelope !== undefined) this.refuse(envelope, error);
  }

  /** A call that times out or is aborted leaves the remote mailbox too. */
  override refuse(envelope: Envelope, error: unknown): void {
    const { serial } = envelope as SentEnvelope;
    if (serial > this.#lastTaken && this.#life.isOpen) {
      this.#channel.post(['cancel', this.#key, serial]);
      // The caller may keep this event loop busy from here on.
      this.#channel.flush();
    }
    super.refuse(envelope, error);
  }

  /** The child has turned out to have no handler. */
  refuseUnhandled(): void {
    for (const envelope of this.toArray()) super.refuse(envelope, this.#life.noHandler(envelope.message));
  }

  /** Rejects the calls that will never be answered. */
  close(inHand = 0): void {
    this.refuseAll(this.onTaken(inHand));
  }

  #post(type: 'send' | 'call', message: unknown, timeout: number): SentEnvelope {
    const isFirstInHand = this.first !== undefined && this.first.serial <= this.#lastTaken;
    if (this.size - (isFirstInHand ? 1 : 0) >= this.#life.owner.spec.maxMailbox) throw this.full();
    const envelope = new SentEnvelope(message, timeout);
    envelope.serial = ++this.#lastSent;
    try {
      this.#channel.postWith([type, this.#key, envelope.serial], message);
    } catch (error) {
      throw notCloneable('The message', error);
    }
    return envelope;
  }
}
