import { show } from '../../text/describe.js';
import { onAbort } from '../abort.js';
import type { Life } from '../child/life.js';
import { PopulatorError } from '../errors.js';
import { List } from '../list.js';
import { now, Timer } from '../time/clock.js';
import type { Envelope } from './envelope.js';

/** An error costs microseconds, so past this many the calls that end together share one. */
const MOST_OWN_ERRORS = 100;

/**
 * The messages that a child has not dealt with yet, oldest first. A call that times out or is aborted leaves.
 * Calls that wait together share one timer, which is moved only for an earlier deadline: a timer for each would cost
 * several times as much as the call itself.
 */
export class MessageQueue extends List<Envelope> {
  /** How many calls have come, and how many messages have been handled. */
  calls = 0;
  handled = 0;
  protected readonly life: Life;
  #timer: Timer | undefined;
  #timerDeadline = Infinity;

  constructor(life: Life) {
    super();
    this.life = life;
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

  /** The call is seen to wait, so a timer is worth its cost. */
  startClock(envelope: Envelope): void {
    if (envelope.deadline >= this.#timerDeadline || !this.has(envelope)) return;
    const time = now();
    if (envelope.deadline > time) this.#arm(envelope.deadline, time);
    else this.#timeOut(envelope);
  }

  answer(envelope: Envelope, reply: unknown): void {
    this.handled++;
    if (this.take(envelope)) envelope.answer(reply);
  }

  refuse(envelope: Envelope, error: unknown): void {
    this.handled++;
    if (this.take(envelope)) envelope.fail(error);
  }

  /**
   * Drops every message but `spared`, and rejects the calls among them with `NOT_ALIVE`.
   * Returns how many were lost with nobody to hear of it.
   */
  refuseAll(spared?: Envelope): number {
    let [unheard, errors] = [0, 0];
    let error: PopulatorError;
    const notAlive = (): unknown => (errors++ < MOST_OWN_ERRORS ? (error = this.life.notAlive()) : error);
    for (const envelope of this.toArray()) {
      if (envelope === spared || !this.take(envelope)) continue;
      if (!envelope.isAwaited && !envelope.isTaken) unheard++;
      envelope.abort();
      envelope.failWith(notAlive);
    }
    return unheard;
  }

  /** The error for one message more than `maxMailbox`. */
  full(): PopulatorError {
    const { id, spec } = this.life.owner;
    const message = `The mailbox of ${show(id)} is full: maxMailbox is ${spec.maxMailbox}.`;
    return new PopulatorError('MAILBOX_FULL', message, { id });
  }

  /** The caller of a call that has left the queue has given up. Its rejection waits for the result, if there is one. */
  protected onGiveUp(envelope: Envelope): Promise<unknown> | undefined {
    envelope.abort();
    return undefined;
  }

  /** Returns whether it was still here. */
  protected take(envelope: Envelope): boolean {
    if (!this.delete(envelope)) return false;
    envelope.unlisten?.();
    if (this.size === 0 && this.#timer !== undefined) this.#arm(Infinity, 0);
    return true;
  }

  #timeOut(envelope: Envelope): void {
    if (!this.take(envelope)) return;
    envelope.failWith(() => this.life.timedOut(envelope.timeout), this.onGiveUp(envelope));
  }

  #abort(envelope: Envelope, reason: unknown): void {
    if (!this.take(envelope)) return;
    const after = this.onGiveUp(envelope);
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
    const due: Envelope[] = [];
    let earliest = Infinity;
    for (let envelope = this.first; envelope !== undefined; envelope = envelope.next) {
      if (envelope.deadline <= time) due.push(envelope);
      else earliest = Math.min(earliest, envelope.deadline);
    }
    this.#arm(earliest, time);
    for (const envelope of due) this.#timeOut(envelope);
  }
}
