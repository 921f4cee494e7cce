import { soon } from '../promises.js';
import { now, Timer } from './clock.js';

/** Something that can be under a deadline. */
export interface Timed {
  /** Also called after a cancel, if others share the deadline. */
  onDeadline(deadline: Deadline): void;
}

/** The deadline that others of the same length can still join. */
let open: Deadline | undefined;

/**
 * A timer that is mostly cancelled. All who set one of the same length in the same millisecond share it, as a
 * `setTimeout`, or even an object for each, costs more than all the rest of stopping a child.
 */
export class Deadline {
  readonly #ms: number;
  readonly #began = now();
  readonly #members: Timed[] = [];
  #pending = 0;
  readonly #timer: Timer;

  /** `member` must cancel it exactly once. */
  static set(ms: number, member: Timed): Deadline {
    if (open === undefined || open.#ms !== ms || now() - open.#began >= 1) open = new Deadline(ms);
    if (ms !== Infinity) open.#members.push(member);
    open.#pending++;
    return open;
  }

  private constructor(ms: number) {
    this.#ms = ms;
    this.#timer = new Timer(ms, () => {
      this.#close();
      for (const member of this.#members) member.onDeadline(this);
    });
    soon(() => this.#close());
  }

  cancel(): void {
    if (--this.#pending > 0) return;
    this.#timer.cancel();
    this.#close();
  }

  #close(): void {
    if (open === this) open = undefined;
  }
}
