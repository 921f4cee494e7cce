import { show } from '../../text/describe.js';
import type { Life } from '../child/life.js';
import { PopulatorError } from '../errors.js';
import { type Linked, List } from '../list.js';
import { now, Timer } from '../time/clock.js';

/** A message and, for a call, the means to answer it. */
export class Envelope implements Linked<Envelope> {
  previous: Envelope | undefined;
  next: Envelope | undefined;
  readonly message: unknown;
  readonly timeout: number;
  resolve: ((reply: unknown) => void) | undefined;
  reject: ((error: unknown) => void) | undefined;
  readonly deadline: number;
  unlisten: (() => void) | undefined;

  constructor(message: unknown, timeout = Infinity) {
    this.message = message;
    this.timeout = timeout;
    this.deadline = timeout === Infinity ? Infinity : now() + timeout;
  }
}

/**
 * The messages that a child has not dealt with yet, oldest first. A call that times out or is aborted leaves.
 * Calls that wait together share one timer, which is moved only for an earlier deadline: a timer for each would cost
 * several times as much as the call itself.
 */
export class MessageQueue extends List<Envelope> {
  readonly #life: Life;
  #timer: Timer | undefined;
  #timerDeadline = Infinity;

  constructor(life: Life) {
    super();
    this.#life = life;
  }

  /** Adds a call, and resolves to its reply. It does not time out before `startClock`. */
  pushCall(envelope: Envelope, signal: AbortSignal | undefined): Promise<unknown> {
    this.push(envelope);
    if (signal !== undefined) this.#rejectOnAbort(envelope, signal);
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
    else this.refuse(envelope, this.#life.timedOut(envelope.timeout));
  }

  answer(envelope: Envelope, reply: unknown): void {
    if (this.#take(envelope)) envelope.resolve?.(reply);
  }

  refuse(envelope: Envelope, error: unknown): void {
    if (this.#take(envelope)) envelope.reject?.(error);
  }

  /** Drops every message but `spared`, and rejects the calls among them with `NOT_ALIVE`. */
  refuseAll(spared?: Envelope): void {
    let error: PopulatorError | undefined;
    for (let envelope = this.first, next; envelope !== undefined; envelope = next) {
      next = envelope.next;
      if (envelope !== spared) this.refuse(envelope, envelope.reject && (error ??= this.#life.notAlive()));
    }
  }

  /** The error for one message more than `maxMailbox`. */
  full(): PopulatorError {
    const { id, spec } = this.#life.owner;
    const message = `The mailbox of ${show(id)} is full: maxMailbox is ${spec.maxMailbox}.`;
    return new PopulatorError('MAILBOX_FULL', message, { id });
  }

  #take(envelope: Envelope): boolean {
    if (!this.delete(envelope)) return false;
    envelope.unlisten?.();
    if (this.size === 0 && this.#timer !== undefined) this.#arm(Infinity, 0);
    return true;
  }

  #rejectOnAbort(envelope: Envelope, signal: AbortSignal): void {
    const abort = (): void => this.refuse(envelope, signal.reason);
    signal.addEventListener('abort', abort);
    envelope.unlisten = () => signal.removeEventListener('abort', abort);
  }

  #arm(deadline: number, time: number): void {
    this.#timer?.cancel();
    this.#timerDeadline = deadline;
    this.#timer = deadline === Infinity ? undefined : new Timer(deadline - time, () => this.#expire());
  }

  #expire(): void {
    const time = Math.max(now(), this.#timerDeadline);
    let earliest = Infinity;
    for (const envelope of this.toArray()) {
      const { deadline } = envelope;
      if (deadline <= time) this.refuse(envelope, this.#life.timedOut(envelope.timeout));
      else earliest = Math.min(earliest, deadline);
    }
    this.#arm(earliest, time);
  }
}
