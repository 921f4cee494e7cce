import { setImmediate } from 'node:timers';
import { isUndo } from '../../core/child/cleanup.js';
import { type Exit, type ExitReason, IGNORED } from '../../core/child/exit.js';
import { FunctionLife } from '../../core/child/function-life.js';
import type { Envelope, TransferList } from '../../core/messaging/envelope.js';
import { Refusal } from '../../core/messaging/mailbox.js';
import { isThenable } from '../../core/promises.js';
import type { Peers } from '../../core/registry/peers.js';
import { now, Timer } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import { show } from '../../text/describe.js';
import type { JobOffer } from '../channel/job-offer.js';
import type { Delivery, Outcome } from '../channel/protocol.js';
import type { Clone } from '../serialization/classify.js';
import { copyPlain, NOT_PLAIN } from '../serialization/copy-plain.js';
import { notCloneable, serialize, serializeThrown } from '../serialization/serialize.js';
import type { GuestOwner } from './guest-owner.js';
import { HostEnvelope, type Replier, UnreadableMessage } from './host-envelope.js';
import { OfferedJobs } from './offered-jobs.js';

const UNWIND_MS = 100;
const CHECK_EVERY_MS = 1;
/** After a longer job, a round trip costs little, and the host may have removed this child meanwhile. */
const TINY_JOB_MS = 1;

let checkedAt = -Infinity;

/** Asking whether the turn is spent costs one more turn of the event loop, which is much beside a short call. */
function mustYield(): boolean {
  const time = now();
  if (time - checkedAt < CHECK_EVERY_MS) return false;
  if (sliceIsSpent(time)) return true;
  checkedAt = time;
  return false;
}

export function outcomeOf(exit: Exit, clone: Clone): Outcome {
  if (exit.reason === 'crashed') return ['crashed', ...serializeThrown(exit.error, clone)];
  return [exit === IGNORED ? 'ignored' : exit.reason];
}

/** A function child like any other, which also tells the host of its messages and its end. */
export class GuestLife extends FunctionLife implements Replier {
  declare readonly owner: GuestOwner;
  /** Whether the host has ended it as crashed, as after a failed health check. */
  hasCrashedInHost = false;
  #cancelled: Set<number> | undefined;
  #inHand: HostEnvelope | undefined;
  #lastTaken = 0;
  /** The last message that the host knows to be taken. */
  #lastAcked = 0;
  #isAckPlanned = false;
  #wasAskedToDrain = false;
  #offered: OfferedJobs | undefined;
  #jobBegan = 0;
  #jobsTaken = 0;
  /** Whether `start`, `run` and `handle` are no longer waited for. */
  #hasAbandonedWork = false;

  get hasDrained(): boolean {
    return this.#wasAskedToDrain && this.mustStop;
  }

  override get stopReason(): ExitReason | undefined {
    return this.hasCrashedInHost ? 'crashed' : super.stopReason;
  }

  override get isAtWork(): boolean {
    return this.#hasAbandonedWork ? this.runningCleanups !== undefined : super.isAtWork;
  }

  override get peers(): Peers {
    return this.owner.peers;
  }

  override transferWithReply(list: TransferList): void {
    if (this.#inHand === undefined || !this.owner.link.sharesMemory) return;
    for (const item of list) (this.#inHand.moved ??= new Set()).add(item);
  }

  /** The host has held its messages to `maxMailbox`, and cancelled calls must not count against them. */
  deliver(type: Delivery, serial: number, message: unknown): void {
    if (!this.hasHandler || !this.isOpen) return;
    this.mailboxFor(message).accept(new HostEnvelope(this, type, serial, message), serial < 0);
  }

  cancel(serial: number): void {
    if (this.#inHand?.serial === serial) this.#inHand.abort();
    else if (this.hasHandler && (serial > this.#lastTaken || serial < 0))
      (this.#cancelled ??= new Set()).add(serial);
  }

  onOffer(offer: JobOffer, claimant: number, maxJobs: number): void {
    (this.#offered ??= new OfferedJobs(claimant, maxJobs)).add(offer);
  }

  drain(): void {
    this.#wasAskedToDrain = true;
    this.stop();
  }

  override receive(envelope: Envelope): unknown {
    const { link } = this.owner;
    const isSpent = mustYield();
    if (!isSpent && link.isUpToDate()) return this.#take(envelope);
    // Handlers here may well be long, and the host may have cancelled this call or stopped the child meanwhile.
    const upToDate = new Promise<void>((resolve) => {
      if (isSpent) nextSlice(() => link.whenUpToDate(resolve));
      else link.whenUpToDate(resolve);
    });
    return upToDate.then(() => this.#take(envelope));
  }

  onAnswer(envelope: HostEnvelope, reply: unknown): void {
    if (!this.#putDown(envelope)) return;
    const { owner } = this;
    const { serial, moved } = envelope;
    try {
      if (envelope.isJob && moved === undefined && this.#answerAndClaim(serial, reply)) return;
      // A handler such as `(self) => self.defer(close)` means to answer nothing.
      const isWanted = envelope.type !== 'acked-send' && !isUndo(reply);
      const serialized = serialize(isWanted ? reply : undefined, owner.link.clone, moved);
      if (serialized[1]?.mayBeDeep) owner.post(['announce', owner.key, serial, 'reply']);
      owner.post(['reply', owner.key, serial, ...serialized], moved);
    } catch (error) {
      this.#refuse(serial, notCloneable('The reply', error));
    }
  }

  onFailure(envelope: HostEnvelope, error: unknown): void {
    if (this.#putDown(envelope)) this.#refuse(envelope.serial, error);
  }

  override crash(error: unknown): void {
    const before = this.outcome;
    super.crash(error);
    if (before !== undefined && this.outcome !== before && this.alive) this.#postEnding();
  }

  /** The error may have cut off what `start`, `run` or `handle` awaits, so they are waited for only briefly. */
  crashUncaught(error: unknown): void {
    if (this.isOpen) {
      // Not a kill, which would end the thread or fork in the middle of an async cleanup.
      const timer = new Timer(UNWIND_MS, () => {
        this.#hasAbandonedWork = true;
        this.interrupt();
      });
      this.defer(() => timer.cancel());
    }
    this.crash(error);
  }

  override report(what: string, error: unknown): void {
    const { owner } = this;
    // The host has forgotten this life, and tells of it as the partition's.
    const told = this.alive || !owner.isShared ? what : `had a child, ${show(owner.id)}, that ${what}`;
    owner.post(['report', owner.key, told, ...serializeThrown(error, owner.link.clone)]);
  }

  override onCleanupError(error: unknown): void {
    const { owner } = this;
    if (this.alive) owner.post(['cleanupError', owner.key, ...serializeThrown(error, owner.link.clone)]);
    else super.onCleanupError(error);
  }

  protected override get drains(): boolean {
    return this.#wasAskedToDrain || super.drains;
  }

  protected override interrupt(): void {
    this.#postEnding();
    super.interrupt();
  }

  #take(envelope: Envelope): unknown {
    if (this.mustStop) return new Refusal(this.notAlive());
    if (!(envelope instanceof HostEnvelope)) return super.receive(envelope);
    const { serial, type, message } = envelope;
    if (serial > 0) this.#lastTaken = serial;
    const isCancelled = this.#cancelled?.delete(serial);
    // Even a cancelled one is answered, as its pool or inbox waits to hear that the child is free.
    this.#inHand = envelope;
    if (type === 'job') this.#jobsTaken++;
    if (isCancelled || envelope.ticket?.begin(this.#offered!.claimant) === false) return;
    if (type === 'job') this.#jobBegan = now();
    if (type === 'send') this.#planAck();
    if (message instanceof UnreadableMessage) {
      if (type === 'send') this.report('has lost a message', message.error);
      return new Refusal(message.error);
    }
    const result = super.receive(envelope);
    if (isThenable(result)) this.#planAck();
    return result;
  }

  /** Returns whether it has claimed another job, and so has answered. */
  #answerAndClaim(serial: number, reply: unknown): boolean {
    const mayGoOn = this.isOpen && this.queue!.size === 0 && now() - this.#jobBegan < TINY_JOB_MS;
    // Plain data is sure to cross. A claim must never be lost with a reply that does not.
    const copy = mayGoOn && this.#offered !== undefined ? copyPlain(reply) : NOT_PLAIN;
    const ticket = copy === NOT_PLAIN ? undefined : this.#offered!.claimNext(this.#jobsTaken);
    if (ticket === undefined) return false;
    this.owner.post(['reply', this.owner.key, serial, copy, undefined, ticket.number]);
    // The present async context is that of the job before, and may hold its user.
    const job = this.#offered!.context.runInAsyncScope(
      () => new HostEnvelope(this, 'job', ticket.serial, ticket.message),
    );
    job.ticket = ticket;
    this.mailboxFor(job.message).accept(job);
    return true;
  }

  /** Returns whether the host is to be told how the message ended. */
  #putDown(envelope: HostEnvelope): boolean {
    if (envelope !== this.#inHand) return false;
    this.#inHand = undefined;
    if (envelope.type === 'send') return false;
    if (envelope.serial > 0) this.#lastAcked = envelope.serial;
    return true;
  }

  #refuse(serial: number, error: unknown): void {
    const { owner } = this;
    owner.post(['refusal', owner.key, serial, ...serializeThrown(error, owner.link.clone)]);
  }

  /** Once a turn, unless a reply has said as much by then. */
  #planAck(): void {
    if (this.#isAckPlanned) return;
    this.#isAckPlanned = true;
    setImmediate(() => {
      this.#isAckPlanned = false;
      if (this.#lastAcked === this.#lastTaken) return;
      this.owner.post(['taken', this.owner.key, (this.#lastAcked = this.#lastTaken)]);
    });
  }

  #postEnding(): void {
    const { owner } = this;
    const exit = this.outcome!;
    const inHand = exit.reason === 'crashed' ? 0 : (this.#inHand?.serial ?? 0);
    owner.post(['ending', owner.key, outcomeOf(exit, owner.link.clone), this.#lastTaken, inHand]);
  }
}
