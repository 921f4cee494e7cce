import { setImmediate } from 'node:timers';

// Not the global one, which a fake clock may replace. And node:perf_hooks takes long to load.
const { hrtime } = process;

const SPIN_MS = 0.1;
const MOST_SKIPPED = 256;

/**
 * Keeps the event loop from sleeping for a moment after a message. Waking a thread costs more than all the rest
 * of a call, and a caller that awaits each reply is back within microseconds. Where no message comes in that
 * time, as when calls are rare or the cores are all taken, it is tried less and less often.
 */
export class SpinWait {
  #isSpinning = false;
  /** Unset until the work of the latest message is done. */
  #until: number | undefined;
  #toSkip = 0;
  #penalty = 0;

  onMessage(): void {
    this.#until = undefined;
    if (this.#isSpinning) {
      this.#penalty >>= 1;
    } else if (this.#toSkip-- <= 0) {
      this.#isSpinning = true;
      setImmediate(this.#turn);
    }
  }

  readonly #turn = (): void => {
    const time = Number(hrtime.bigint()) / 1e6;
    if (time < (this.#until ??= time + SPIN_MS)) return void setImmediate(this.#turn);
    this.#isSpinning = false;
    this.#toSkip = this.#penalty;
    this.#penalty = Math.min(this.#penalty * 2 + 1, MOST_SKIPPED);
  };
}
