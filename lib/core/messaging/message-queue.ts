import { show } from '../../text/describe.js';
import { onAbort } from '../abort.js';
import type { Life } from '../child/life.js';
import { PopulatorError } from '../errors.js';
import { List } from '../list.js';
import { now, Timer } from '../time/clock.js';
import { DeadlineHeap } from '../time/deadline-heap.js';
import type { Envelope } from './envelope.js';

/** An error costs microseconds, so past this many the calls that end together share one. */
const MOST_OWN_ERRORS = 100;

const byDeadline = (a: Envelope, b: Envelope): number => a.deadline - b.deadline || a.asyncId() - b.asyncId();

const unhandled = new WeakSet<object>();

/** Whether a call failed with `error` because its child ended before it had begun on the message. */
export const wasNeverHandled = (error: unknown): boolean => unhandled.has(error as object);

/**
 * The messages that a child has not dealt with yet, oldest first. A call that times out or is aborted leaves.
 * Calls that wait together share one timer, which is moved only for an earlier deadline: a timer for each would cost
 * several times as much as the call itself.
 */
export class MessageQueue extends List<Envelope> {
  /** How many calls have come, and how many messages have been handled. */
  calls = 0;
  handled = 0;
  /** The job among the messages. A child has one at most. */
  job: Envelope | undefined;
  protected readonly life: Life;
  /** The calls whose clock runs. */
  #deadlines: DeadlineHeap<Envelope> | undefined;
  #timer: Timer | undefined;
  #timerDeadline = Infinity;

  constructor(life: Life) {
    super();
    this.life = life;
  }

  /** Whether it has a message that even a child without `drain` handles before it stops. */
  get mustDrain(): boolean {
    return this.job !== undefined;
  }

  /** Adds a call, and resolves to its reply. It does not time out before `startClock`. */
  pushCall(envelope: Envelope, signal: AbortSignal | undefined, isFirst = false): Promise<unknown> {
    this.calls++;
    if (isFirst) this.insertAfter(undefined, envelope);
    else this.push(envelope);
    if (signal !== undefined) envelope.unlisten = onAbort(signal, () => this.#abort(envelope, signal.reason));
    return new Promise((resolve, reject) => {
      envelope.resolve = resolve;
      envelope.reject = reject;
    });
  }

  /** The call is seen to wait, so a timer is worth its cost. Also for a call whose deadline has changed. */
  startClock(envelope: Envelope): void {
    if (envelope.deadline === Infinity || !this.has(envelope)) return this.#deadlines?.delete(envelope);
    (this.#deadlines ??= new DeadlineHeap()).set(envelope);
    if (envelope.deadline >= this.#timerDeadline) return;
    const time = now();
    if (envelope.deadline > time) this.#arm(envelope.deadline, time);
    else this.timeOut(envelope);
  }

  answer(envelope: Envelope, reply: unknown): void {
    this.handled++;
    if (this.take(envelope)) envelope.answer(reply);
  }

  refuse(envelope: Envelope, error: unknown): void {
    this.handled++;
    if (this.take(envelope)) envelope.fail(error);
  }

  refuseWith(envelope: Envelope, makeError: () => unknown): void {
    if (this.take(envelope)) envelope.failWith(makeError);
  }

  /**
   * Drops every message that is not spared, and rejects the calls among them with `NOT_ALIVE`.
   * Returns how many were lost with nobody to hear of it.
   */
  refuseAll(isSpared?: (envelope: Envelope) => boolean): number {
    if (this.size === 0) return 0;
    let unheard = 0;
    const [lostInHand, lostWaiting] = [this.#notAlive(false), this.#notAlive(true)];
    for (const envelope of this.toArray()) {
      if (isSpared?.(envelope) || !this.take(envelope)) continue;
      if (!envelope.isAwaited && !envelope.isTaken) unheard++;
      envelope.abort();
      envelope.failWith(envelope.isTaken ? lostInHand : lostWaiting);
    }
    return unheard;
  }

  /** The error for one message more than `maxMailbox`. */
  full(): PopulatorError {
    const { id, spec } = this.life.owner;
    const message = `The mailbox of ${show(id)} is full: maxMailbox is ${spec.maxMailbox}.`;
    return new PopulatorError('MAILBOX_FULL', message, { id });
  }

  /** Tells the handler that the caller has given up. The caller's rejection waits for the result, if there is one. */
  interrupt(envelope: Envelope): Promise<unknown> | undefined {
    envelope.abort();
    return undefined;
  }

  /** Returns whether it was still here. */
  protected take(envelope: Envelope): boolean {
    if (!this.delete(envelope)) return false;
    envelope.unlisten?.();
    this.#deadlines?.delete(envelope);
    if (envelope === this.job) this.job = undefined;
    if (this.size === 0 && this.#timer !== undefined) this.#arm(Infinity, 0);
    return true;
  }

  /** The call's deadline has come. */
  protected timeOut(envelope: Envelope, makeError = () => this.life.timedOut(envelope.timeout)): void {
    if (this.take(envelope)) envelope.failWith(makeError, this.interrupt(envelope));
  }

  #notAlive(wasWaiting: boolean): () => PopulatorError {
    let [made, error] = [0, undefined as PopulatorError | undefined];
    return () => {
      if (made++ < MOST_OWN_ERRORS) error = this.life.notAlive();
      if (wasWaiting) unhandled.add(error!);
      return error!;
    };
  }

  #abort(envelope: Envelope, reason: unknown): void {
    if (!this.take(envelope)) return;
    const after = this.interrupt(envelope);
    if (after === undefined) envelope.fail(reason);
    else envelope.failWith(() => reason, after);
  }

  #arm(deadline: number, time: number): void {
    this.#timer?.cancel();
    this.#timerDeadline = deadline;
    this.#timer = deadline === Infinity ? undefined : new Timer(deadline - time, () => this.#expire());
  }

  #expire(): void {
    const time = Math.max(now(), this.#timerDeadline);
    const deadlines = this.#deadlines!;
    const due: Envelope[] = [];
    for (let envelope; (envelope = deadlines.first) !== undefined && envelope.deadline <= time;) {
      deadlines.delete(envelope);
      due.push(envelope);
    }
    this.#arm(deadlines.first?.deadline ?? Infinity, time);
    // A heap keeps no order among equals. Timing a call out may move the deadline of another.
    for (const envelope of due.sort(byDeadline)) if (envelope.deadline <= time) this.timeOut(envelope);
  }
}
