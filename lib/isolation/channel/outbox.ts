import type { Life } from '../../core/child/life.js';
import { Envelope, type TransferList } from '../../core/messaging/envelope.js';
import { MessageQueue } from '../../core/messaging/message-queue.js';
import { hasPriority } from '../../core/messaging/priority.js';
import { notCloneable } from '../serialization/serialize.js';
import type { HostChannel } from './host-channel.js';
import type { Ticket } from './job-offer.js';
import type { Delivery } from './protocol.js';

/**
 * The host's record of a remote mailbox. It keeps a message until the guest has taken it, and a call until it
 * is answered, so that `maxMailbox` and timeouts hold even while the guest is blocked.
 */
export class Outbox extends MessageQueue {
  readonly #channel: HostChannel;
  readonly #key: number;
  #lastSent = 0;
  #lastFavoured = 1;
  #lastTaken = 0;

  constructor(life: Life, channel: HostChannel, key: number) {
    super(life);
    this.#channel = channel;
    this.#key = key;
  }

  send(message: unknown): void {
    this.#checkRoom();
    this.push(this.#post('send', new Envelope(message), ++this.#lastSent));
  }

  call(
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer?: TransferList,
  ): Promise<unknown> {
    const isFirst = hasPriority(this.life);
    if (!isFirst) this.#checkRoom();
    const serial = isFirst ? (this.#lastFavoured -= 2) : ++this.#lastSent;
    const envelope = this.#post('call', new Envelope(message, timeout), serial, transfer);
    const reply = this.pushCall(envelope, signal, isFirst);
    this.startClock(envelope);
    return reply;
  }

  accept(envelope: Envelope, transfer: TransferList | undefined): void {
    const type = envelope.isJob ? 'job' : envelope.needsReply ? 'call' : 'acked-send';
    this.push(this.#post(type, envelope, ++this.#lastSent, transfer));
    if (envelope.isJob) this.job = envelope;
    // Its sender waits for the answer, so no other can follow it in this batch.
    this.#channel.flush();
  }

  /** Waits for the reply to a job that the guest has claimed. */
  adoptJob(job: Envelope, ticket: Ticket): void {
    job.serial = ticket.serial;
    this.insertAfter(undefined, (this.job = job));
  }

  /** Lets go of the sends up to `serial`. Returns the call with that number, if it still waits. */
  onTaken(serial: number): Envelope | undefined {
    if (serial > 0) this.#lastTaken = serial;
    for (let envelope = this.first; envelope !== undefined && envelope.serial <= Math.max(serial, 0);) {
      const { next } = envelope;
      envelope.isTaken = true;
      if (!envelope.isAwaited) this.answer(envelope, undefined);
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

  /** The child has turned out to have no handler. */
  refuseUnhandled(): void {
    for (const envelope of this.toArray()) this.refuse(envelope, this.life.noHandler(envelope.message));
  }

  /** The guest has said that it takes no message after `lastTaken`, and may still answer the call `inHand`. */
  closeAfter(lastTaken: number, inHand: number): void {
    this.onTaken(lastTaken);
    const spared = this.onTaken(inHand);
    const dropped = this.refuseAll((envelope) => envelope === spared);
    if (dropped > 0) this.life.reportDropped(dropped);
  }

  /** Nothing more will be answered. If the guest has not said how far it got, it may have taken any message. */
  close(sparesJob: boolean): void {
    for (const envelope of this.toArray()) envelope.isTaken = envelope.isAwaited;
    const dropped = this.refuseAll((envelope) => sparesJob && envelope.isJob);
    if (dropped > 0) this.life.reportDropped(dropped, false);
  }

  /** A call that times out or is aborted leaves the remote mailbox too, or has its signal aborted there. */
  override interrupt(envelope: Envelope): undefined {
    this.#channel.post(['cancel', this.#key, envelope.serial]);
    // The caller may keep this event loop busy from here on.
    this.#channel.flush();
  }

  #checkRoom(): void {
    const isFirstInHand = this.first !== undefined && this.first.serial <= this.#lastTaken;
    if (this.size - (isFirstInHand ? 1 : 0) >= this.life.owner.spec.maxMailbox) throw this.full();
  }

  #post(type: Delivery, envelope: Envelope, serial: number, transfer?: TransferList): Envelope {
    envelope.serial = serial;
    try {
      this.#channel.postWith([type, this.#key, serial], envelope.message, transfer);
    } catch (error) {
      throw notCloneable('The message', error);
    }
    return envelope;
  }
}
