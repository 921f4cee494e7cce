import { CHART_SECONDS, type Counts, type Snapshot } from '../protocol.js';

const noCounts = (): Counts => ({ crashes: 0, restarts: 0, passes: 0 });

/** Counts every crash, restart and pass, for each of the last seconds. */
export class Rates {
  /** The counts of the second that it was last moved to, for the caller to add to. */
  current = noCounts();
  readonly #seconds = new Map<number, Counts>();
  #currentEnd = -Infinity;

  moveTo(time: number): void {
    if (time >= this.#currentEnd) this.#begin(Math.floor(time / 1000));
  }

  upTo(time: number): Snapshot['rates'] {
    const first = Math.floor(time / 1000) - CHART_SECONDS + 1;
    const series = (what: keyof Counts): number[] =>
      Array.from({ length: CHART_SECONDS }, (_, index) => this.#seconds.get(first + index)?.[what] ?? 0);
    return { crashes: series('crashes'), restarts: series('restarts'), passes: series('passes') };
  }

  #begin(second: number): void {
    this.#seconds.set(second, (this.current = noCounts()));
    this.#currentEnd = (second + 1) * 1000;
    for (const old of this.#seconds.keys()) if (old <= second - CHART_SECONDS) this.#seconds.delete(old);
  }
}
