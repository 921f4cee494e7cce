import { now, Timer } from './clock.js';
import { PopulatorError, show } from './errors.js';
import type { Life } from './life.js';
import { type Linked, List } from './list.js';

/** A message and, for a call, the means to answer it. */
export class Letter implements Linked<Letter> {
  previous: Letter | undefined;
  next: Letter | undefined;
  readonly message: unknown;
  readonly timeout: number;
  resolve: ((reply: unknown) => void) | undefined;
  reject: ((error: unknown) => void) | undefined;
  /** Set once the call is seen to wait. */
  deadline: number | undefined;
  unlisten: (() => void) | undefined;

  constructor(message: unknown, timeout = Infinity) {
    this.message = message;
    this.timeout = timeout;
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

  /** Adds a call, and resolves to its reply. Its timeout does not run before `startClock`. */
  pushCall(letter: Letter, signal: AbortSignal | undefined): Promise<unknown> {
    this.push(letter);
    if (signal !== undefined) this.#rejectOnAbort(letter, signal);
    return new Promise((resolve, reject) => {
      letter.resolve = resolve;
      letter.reject = reject;
    });
  }

  startClock(letter: Letter): void {
    if (letter.timeout === Infinity || letter.deadline !== undefined || !this.has(letter)) return;
    const time = now();
    letter.deadline = time + letter.timeout;
    if (letter.deadline < this.#timerDeadline) this.#arm(letter.deadline, time);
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
    for (const letter of this.toArray()) {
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
      const { deadline = Infinity } = letter;
      if (deadline <= time) this.refuse(letter, this.#life.timedOut(letter.timeout));
      else earliest = Math.min(earliest, deadline);
    }
    this.#arm(earliest, time);
  }
}
