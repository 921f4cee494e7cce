/** Counts durations. Its bounds and its sum are in seconds. */
export class Histogram {
  readonly bounds: readonly number[];
  /** For each bound, how many were no larger, and yet larger than the bound before. */
  readonly counts: number[];
  count = 0;
  sum = 0;

  constructor(bounds: readonly number[]) {
    this.bounds = [...bounds, Infinity];
    this.counts = this.bounds.map(() => 0);
  }

  observe(ms: number): void {
    const seconds = ms / 1000;
    let index = 0;
    while (seconds > this.bounds[index]!) index++;
    this.counts[index]!++;
    this.count++;
    this.sum += seconds;
  }
}
