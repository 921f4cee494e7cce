import { now, Timer } from '../../core/time/clock.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import type { PopulateReport } from '../../supervisor/events/events.js';

const RETRY_PASS = { min: 100, max: 30_000, factor: 2, jitter: 0 };
const RETRY_ENTRIES = { ...RETRY_PASS, min: 1000 };
/** Many entries, each on its own backoff, must not keep the source busy for all of the time. */
const REST_PER_READ = 3;

/** Says when the next pass is due by the clock: after `step`, or sooner to try again what is left undone. */
export class PassTimer {
  readonly #onDue: () => void;
  #timer: Timer | undefined;
  #retryAt = Infinity;
  #earliestRetry = -Infinity;
  #began = 0;
  /** Passes in a row that left work undone. */
  #failuresInARow = 0;

  constructor(onDue: () => void) {
    this.#onDue = onDue;
  }

  /** A pass begins, which will tell anew what needs another try. */
  onBegin(): void {
    this.#retryAt = Infinity;
    this.#began = now();
  }

  /** The pass has its list. */
  onRead(): void {
    this.#earliestRetry = now() + (now() - this.#began) * REST_PER_READ;
  }

  retryAt(time: number): void {
    this.#retryAt = Math.min(this.#retryAt, Math.max(time, this.#earliestRetry));
  }

  onResult(result: PopulateReport | Error): void {
    const isRefused = result instanceof Error;
    const isUndone = isRefused || result.failed.length > 0 || result.deferred !== undefined;
    this.#failuresInARow = isUndone ? this.#failuresInARow + 1 : 0;
    // Most entries that fail say themselves when they are due.
    if (!isRefused && (!isUndone || this.#retryAt < Infinity)) return;
    const delay = backoffDelay(isRefused ? RETRY_PASS : RETRY_ENTRIES, this.#failuresInARow, 0);
    this.#retryAt = Math.min(this.#retryAt, now() + delay);
  }

  /** Waits until `stepAt`, or until a retry is due. */
  arm(stepAt: number): void {
    this.cancel();
    this.#timer = new Timer(Math.max(0, Math.min(stepAt, this.#retryAt) - now()), this.#onDue);
  }

  cancel(): void {
    this.#timer?.cancel();
  }
}
