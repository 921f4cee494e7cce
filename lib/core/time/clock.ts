// The globals are looked up at each use, so that a fake clock in a user's tests drives the library too.

const LONGEST_TIMEOUT = 2 ** 31 - 1;

/** Milliseconds on a monotonic clock. */
export function now(): number {
  return performance.now();
}

/** A `setTimeout` for which `Infinity` never fires and delays past 2^31 ms work. */
export class Timer {
  #timeout: NodeJS.Timeout | undefined;
  #holdsProcess = true;
  /** The `clearTimeout` that goes with the `setTimeout` that was used, should a test change clocks in between. */
  #clear = clearTimeout;

  constructor(ms: number, fire: () => void) {
    if (ms !== Infinity) this.#arm(ms, fire);
  }

  cancel(): void {
    this.#clear.call(undefined, this.#timeout);
  }

  /** Lets the process end while the timer waits. */
  unref(): this {
    this.#holdsProcess = false;
    this.#timeout?.unref();
    return this;
  }

  #arm(ms: number, fire: () => void): void {
    this.#clear = clearTimeout;
    this.#timeout =
      ms > LONGEST_TIMEOUT
        ? setTimeout(() => this.#arm(ms - LONGEST_TIMEOUT, fire), LONGEST_TIMEOUT)
        : setTimeout(fire, Math.ceil(ms));
    if (!this.#holdsProcess) this.#timeout.unref();
  }
}

/** Waits for `promise`, but no longer than `ms`. Resolves to whether it settled in time. */
export function within(ms: number, promise: PromiseLike<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = new Timer(ms, () => resolve(false));
    const settled = (): void => {
      timer.cancel();
      resolve(true);
    };
    promise.then(settled, settled);
  });
}
