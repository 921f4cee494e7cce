import { now, Timer } from '../process/clock.js';

const PARTS = 4;
const STALL_MS = 50;
const MOST_EXTENSIONS = 4;

/**
 * A deadline for something outside this event loop. After a stall, timers fire before the news that came in
 * meanwhile is read. So the time runs in parts, and a part in which the host stalled is run again.
 */
export class PatientTimer {
  #timer: Timer | undefined;
  #partsLeft = PARTS;
  #extensionsLeft = MOST_EXTENSIONS;

  constructor(ms: number, fire: () => void) {
    if (ms !== Infinity) this.#runPart(now(), ms / PARTS, fire);
  }

  cancel(): void {
    this.#timer?.cancel();
  }

  #runPart(start: number, ms: number, fire: () => void): void {
    this.#timer = new Timer(ms, () => {
      const time = now();
      if (time - start < ms + STALL_MS || this.#extensionsLeft-- <= 0) this.#partsLeft--;
      if (this.#partsLeft === 0) fire();
      else this.#runPart(time, ms, fire);
    });
  }
}

/** Waits for `promise`, but no longer than `ms`. */
export function atMost(ms: number, promise: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = new PatientTimer(ms, resolve);
    void promise.then(() => {
      timer.cancel();
      resolve();
    });
  });
}
