/** A supervisor's restart budget: at most `maxRestarts` within any `maxSeconds`. */
export class Intensity {
  readonly #maxRestarts: number;
  readonly #windowMs: number;
  /** The times of the restarts in the window are those from `#oldest` on. */
  #times: number[] = [];
  #oldest = 0;

  constructor(maxRestarts: number, maxSeconds: number) {
    this.#maxRestarts = maxRestarts;
    this.#windowMs = maxSeconds * 1000;
  }

  /** Counts a restart, and returns whether it is within the budget. */
  spend(time: number): boolean {
    if (this.#maxRestarts === Infinity) return true;
    this.#times.push(time);
    while (time - this.#times[this.#oldest]! > this.#windowMs) this.#oldest++;
    if (this.#oldest * 2 > this.#times.length) {
      this.#times = this.#times.slice(this.#oldest);
      this.#oldest = 0;
    }
    return this.#times.length - this.#oldest <= this.#maxRestarts;
  }
}
