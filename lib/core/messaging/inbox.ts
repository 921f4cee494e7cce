import { show } from '../../text/describe.js';
import type { Life } from '../child/life.js';
import { PopulatorError } from '../errors.js';
import { soon } from '../promises.js';
import { Envelope, type TransferList } from './envelope.js';
import { MessageQueue } from './message-queue.js';

/** The message by which `waitFor` waits for a start. It is answered with the Pid, and no child is handed it. */
export const PID_REQUEST = Symbol('waitFor');

/** A message that waits outside any life. */
export class InboxEnvelope extends Envelope {
  transfer: TransferList | undefined;

  /** Whether its sender can take it elsewhere if it comes back unhandled, so that no stop need wait for it. */
  get canBeResent(): boolean {
    return false;
  }
}

/** Stands for an inbox's message in the mailbox of one life, and tells the inbox how it went there. */
class Handover extends Envelope {
  readonly #inbox: Inbox;
  readonly original: InboxEnvelope;
  readonly life: Life;

  constructor(inbox: Inbox, original: InboxEnvelope, life: Life) {
    super(original.message);
    this.#inbox = inbox;
    this.original = original;
    this.life = life;
  }

  override get isAwaited(): boolean {
    return true;
  }

  override get needsReply(): boolean {
    return this.original.needsReply;
  }

  override answer(reply: unknown): void {
    this.#inbox.answer(this.original, reply);
    this.#inbox.endHandover(this);
  }

  override fail(error: unknown): void {
    if (!this.needsReply) this.life.report('has lost a message', error);
    this.#inbox.refuse(this.original, error);
    this.#inbox.endHandover(this);
  }

  /** The life has ended. A message that it had not begun waits for the next one, unless its buffers have moved. */
  override failWith(makeError: () => unknown): void {
    const { original } = this;
    original.isTaken = this.isTaken || original.transfer !== undefined;
    if (original.isTaken) this.#inbox.refuseWith(original, makeError);
    this.#inbox.endHandover(this);
  }
}

/**
 * The messages for a child across its lives. A life is handed one at a time, so that its end costs one message,
 * and nothing has to be fetched back from a thread or fork. `life` is the supervisor that they wait in.
 */
export abstract class Inbox extends MessageQueue {
  #inHand: Handover | undefined;

  /** The child's id. */
  abstract readonly id: string;
  protected abstract readonly maxMailbox: number;
  /** The life that may be handed a message now, if there is one. */
  protected abstract get recipient(): Life | undefined;
  /** A message is about to be added. What this throws refuses it. */
  protected abstract onArrival(): void;
  /** No message waits or is in hand any more. */
  protected abstract onEmpty(): void;

  get isEmpty(): boolean {
    return this.size === 0 && this.#inHand === undefined;
  }

  /** False once the supervisor is stopping. */
  send(message: unknown): boolean {
    if (!this.life.isOpen) return false;
    this.accept(new InboxEnvelope(message));
    return true;
  }

  call(
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer?: TransferList,
  ): Promise<unknown> {
    if (!this.takesCall) throw this.life.notAlive();
    this.#admit();
    const envelope = new InboxEnvelope(message, timeout);
    if (transfer?.length) envelope.transfer = transfer;
    const reply = this.pushCall(envelope, signal);
    this.deliver();
    // Most calls are answered within two microtasks, and so need no timer.
    if (timeout !== Infinity) soon(() => this.has(envelope) && soon(() => this.startClock(envelope)));
    return reply;
  }

  /** Takes a message whose sender times it. Throws if it is refused. */
  accept(envelope: InboxEnvelope): void {
    this.#admit();
    this.push(envelope);
    this.deliver();
  }

  /** The sender of a message that was accepted has given up. */
  withdraw(envelope: InboxEnvelope): void {
    if (this.take(envelope)) this.interrupt(envelope);
  }

  /** Fails the waiting messages that can be resent. Each then has `isTaken` false. */
  handBack(): void {
    this.refuseAll((envelope) => envelope.isTaken || !(envelope as InboxEnvelope).canBeResent);
  }

  /** Hands over the next message, if the child is ready for one. */
  deliver(): void {
    for (let life; this.#inHand === undefined && this.first !== undefined && (life = this.recipient);) {
      const envelope = this.first as InboxEnvelope;
      envelope.runInAsyncScope(this.#handOver, this, envelope, life);
    }
    if (this.isEmpty) this.onEmpty();
  }

  endHandover(handover: Envelope): void {
    if (handover !== this.#inHand) return;
    this.#inHand = undefined;
    this.deliver();
  }

  override interrupt(envelope: Envelope): undefined {
    const inHand = this.#inHand;
    // The message stays in hand until the life is done with it.
    if (inHand?.original === envelope) void inHand.life.queue!.interrupt(inHand);
    else if (this.isEmpty) this.onEmpty();
  }

  override full(): PopulatorError {
    const message = `The mailbox of ${this.label} is full: maxMailbox is ${this.maxMailbox}.`;
    return new PopulatorError('MAILBOX_FULL', message, { id: this.id });
  }

  protected get takesCall(): boolean {
    return this.life.isOpen;
  }

  protected override timeOut(envelope: Envelope): void {
    const late = `${this.label} did not answer within ${envelope.timeout} ms.`;
    super.timeOut(envelope, () => new PopulatorError('TIMEOUT', late, { id: this.id }));
  }

  protected get label(): string {
    return `${show(this.id)} under ${show(this.life.owner.id)}`;
  }

  #admit(): void {
    const waiting = this.size - (this.#inHand !== undefined && this.has(this.#inHand.original) ? 1 : 0);
    if (waiting >= this.maxMailbox) throw this.full();
    this.onArrival();
  }

  #handOver(envelope: InboxEnvelope, life: Life): void {
    if (envelope.message === PID_REQUEST) return this.answer(envelope, life.pid);
    envelope.isTaken = true;
    try {
      life.accept((this.#inHand = new Handover(this, envelope, life)), envelope.transfer);
    } catch (error) {
      this.#inHand = undefined;
      if (!envelope.needsReply) life.report('has lost a message', error);
      this.refuse(envelope, error);
    }
  }
}
