import { soon } from '../promises.js';
import { now, Timer } from './clock.js';

/** The batch that a deadline of the same length can still join. */
let open: Batch | undefined;

class Batch {
  readonly ms: number;
  readonly began = now();
  readonly deadlines: Deadline[] = [];
  pending = 0;
  readonly timer: Timer;

  constructor(ms: number) {
    this.ms = ms;
    this.timer = new Timer(ms, () => this.deadlines.forEach((deadline) => deadline.expire()));
    soon(() => this.close());
  }

  close(): void {
    if (open === this) open = undefined;
  }
}

/**
 * A timer that is mostly cancelled. Those of one length that are set in the same millisecond share a single `setTimeout`,
 * which costs more than all the rest of stopping a child.
 */
export class Deadline {
  readonly #batch: Batch;
  #fire: (() => void) | undefined;

  constructor(ms: number, fire: () => void) {
    if (open?.ms !== ms || now() - open.began >= 1) open = new Batch(ms);
    this.#batch = open;
    this.#fire = fire;
    open.deadlines.push(this);
    open.pending++;
  }

  cancel(): void {
    if (this.#fire === undefined) return;
    this.#fire = undefined;
    if (--this.#batch.pending > 0) return;
    this.#batch.timer.cancel();
    this.#batch.close();
  }

  expire(): void {
    const fire = this.#fire;
    this.cancel();
    fire?.();
  }
}
