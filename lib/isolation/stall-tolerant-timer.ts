import { now, Timer } from '../core/time/clock.js';

const PARTS = 4;
const STALL_MS = 50;
const LONGEST_GRACE_MS = 250;
const MOST_GRACES = 4;

/**
 * A deadline for something outside this event loop. The time runs in parts, so that a stall of the host uses
 * up only one. After a stall, timers fire before the news that came in meanwhile is read, so a last part that
 * ends late is followed by a short grace.
 */
export class StallTolerantTimer {
  readonly #ms: number;
  readonly #fire: () => void;
  #timer: Timer | undefined;
  #waits = 0;

  constructor(ms: number, fire: () => void) {
    this.#ms = ms;
    this.#fire = fire;
    this.restart();
  }

  /** Gives it its whole time again, even if it has fired. */
  restart(): void {
    this.cancel();
    this.#waits = 0;
    if (this.#ms !== Infinity) this.#wait(this.#ms / PARTS);
  }

  cancel(): void {
    this.#timer?.cancel();
  }

  #wait(ms: number): void {
    const due = now() + ms;
    this.#timer = new Timer(ms, () => {
      if (++this.#waits < PARTS) return this.#wait(ms);
      if (now() - due < STALL_MS || this.#waits >= PARTS + MOST_GRACES) return this.#fire();
      this.#wait(Math.min(ms, LONGEST_GRACE_MS));
    });
  }
}

/** Waits for `promise`, but no longer than `ms`. */
export function atMost(ms: number, promise: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = new StallTolerantTimer(ms, resolve);
    void promise.then(() => {
      timer.cancel();
      resolve();
    });
  });
}
