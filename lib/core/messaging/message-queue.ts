import { now, Timer } from '../time/clock.js';
import { PopulatorError, show } from '../errors.js';
import type { Life } from '../child/life.js';
import { type Linked, List } from '../list.js';

/** A message and, for a call, the means to answer it. */
export class Letter implements Linked<Letter> {
  previous: Letter | undefined;
  next: Letter | undefined;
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
 * The letters that a child has not dealt with yet, oldest first. A call that times out or is aborted leaves.
 * Calls that wait together share one timer, which is moved only for an earlier deadline: a timer for each would cost
 * several times as much as the call itself.
 */
export class Letters extends List<Letter> {
  readonly #life: Life;
  #timer: Timer | undefined;
  #timerDeadline = Infinity;

  constructor(life: Life) {
    super();
    this.#life = life;
  }

  /** Adds a call, and resolves to its reply. It does not time out before `startClock`. */
  pushCall(letter: Letter, signal: AbortSignal | undefined): Promise<unknown> {
    this.push(letter);
    if (signal !== undefined) this.#rejectOnAbort(letter, signal);
    return new Promise((resolve, reject) => {
      letter.resolve = resolve;
      letter.reject = reject;
    });
  }

  /** The call is seen to wait, so a timer is worth its cost. */
  startClock(letter: Letter): void {
    if (letter.deadline >= this.#timerDeadline || !this.has(letter)) return;
    const time = now();
    if (letter.deadline > time) this.#arm(letter.deadline, time);
    else this.refuse(letter, this.#life.timedOut(letter.timeout));
  }

  answer(letter: Letter, reply: unknown): void {
    if (this.#take(letter)) letter.resolve?.(reply);
  }

  refuse(letter: Letter, error: unknown): void {
    if (this.#take(letter)) letter.reject?.(error);
  }

  /** Drops every letter but `spared`, and rejects the calls among them with `NOT_ALIVE`. */
  refuseAll(spared?: Letter): void {
    let error: PopulatorError | undefined;
    for (let letter = this.first, next; letter !== undefined; letter = next) {
      next = letter.next;
      if (letter !== spared) this.refuse(letter, letter.reject && (error ??= this.#life.notAlive()));
    }
  }

  /** The error for one letter more than `maxMailbox`. */
  full(): PopulatorError {
    const { id, spec } = this.#life.owner;
    const message = `The mailbox of ${show(id)} is full: maxMailbox is ${spec.maxMailbox}.`;
    return new PopulatorError('MAILBOX_FULL', message, { id });
  }

  #take(letter: Letter): boolean {
    if (!this.delete(letter)) return false;
    letter.unlisten?.();
    if (this.size === 0 && this.#timer !== undefined) this.#arm(Infinity, 0);
    return true;
  }

  #rejectOnAbort(letter: Letter, signal: AbortSignal): void {
    const abort = (): void => this.refuse(letter, signal.reason);
    signal.addEventListener('abort', abort);
    letter.unlisten = () => signal.removeEventListener('abort', abort);
  }

  #arm(deadline: number, time: number): void {
    this.#timer?.cancel();
    this.#timerDeadline = deadline;
    this.#timer = deadline === Infinity ? undefined : new Timer(deadline - time, () => this.#expire());
  }

  #expire(): void {
    const time = Math.max(now(), this.#timerDeadline);
    let earliest = Infinity;
    for (const letter of this.toArray()) {
      const { deadline } = letter;
      if (deadline <= time) this.refuse(letter, this.#life.timedOut(letter.timeout));
      else earliest = Math.min(earliest, deadline);
    }
    this.#arm(earliest, time);
  }
}
