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
  readonly #fire: () => void;
  #timer: Timer | undefined;
  #waits = 0;

  constructor(ms: number, fire: () => void) {
    this.#fire = fire;
    if (ms !== Infinity) this.#wait(ms / PARTS);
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
