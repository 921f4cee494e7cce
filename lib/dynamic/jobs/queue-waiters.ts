import { setImmediate } from 'node:timers';
import { Deferred } from '../../core/promises.js';

interface Load {
  readonly isIdle: boolean;
  readonly jobs: { readonly queued: number };
}

/** The pending promises of `onIdle` and `onRoom`. */
export class QueueWaiters {
  readonly #load: Load;
  #idle: Deferred<void> | undefined;
  #isIdleCheckPlanned = false;
  readonly #roomByCount = new Map<number, Deferred<void>>();

  constructor(load: Load) {
    this.#load = load;
  }

  onIdle(): Promise<void> {
    if (this.#idle === undefined && this.#load.isIdle) return Promise.resolve();
    return (this.#idle ??= new Deferred()).promise;
  }

  onRoom(count: number): Promise<void> {
    if (this.#load.jobs.queued < count) return Promise.resolve();
    if (!this.#roomByCount.has(count)) this.#roomByCount.set(count, new Deferred());
    return this.#roomByCount.get(count)!.promise;
  }

  /** Called whenever the load may have fallen. */
  check(): void {
    for (const [count, room] of this.#roomByCount) {
      if (this.#load.jobs.queued >= count) continue;
      this.#roomByCount.delete(count);
      room.resolve();
    }
    if (this.#idle === undefined || this.#isIdleCheckPlanned || !this.#load.isIdle) return;
    // The caller of the last job hears of it first, and may hand in more, as a crawler does.
    this.#isIdleCheckPlanned = true;
    setImmediate(() => {
      this.#isIdleCheckPlanned = false;
      if (!this.#load.isIdle) return;
      this.#idle!.resolve();
      this.#idle = undefined;
    });
  }
}
