import { soon } from '../../core/promises.js';
import { now, Timer } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import type { PopulateReport } from '../../supervisor/events/events.js';

const RETRY_LIST = { min: 100, max: 30_000, factor: 2, jitter: 0 };
const RETRY_ENTRIES = { ...RETRY_LIST, min: 1000 };
/** Many entries, each on its own backoff, must not keep the source busy for all of the time. */
const PAUSE_PER_READ_TIME = 3;

export interface Scheduled {
  /** From the end of one pass to the start of the next. */
  step(): number;
  maxPasses(): number;
  /** Makes a pass, and calls `letNextIn` if the next may begin before this one is over. */
  pass(letNextIn: () => void): Promise<PopulateReport | Error>;
  /** The last of `maxPasses` is over. */
  onMaxPasses(): void;
}

/**
 * Says when a looper or receiver makes a pass: on a trigger, after `step`, or sooner to try again what is left undone.
 * All triggers that come during a pass are merged into one more.
 */
export class PassSchedule {
  readonly #loop: Scheduled;
  #state: 'idle' | 'planned' | 'passing' | 'passing-and-planned' | 'closed' = 'idle';
  #timer: Timer | undefined;
  #passes = 0;
  #inFlight = 0;
  #began = 0;
  #lastEnd: number | undefined;
  #retryAt = Infinity;
  #earliestRetry = -Infinity;
  /** Passes in a row that left work undone. */
  #failuresInARow = 0;

  constructor(loop: Scheduled) {
    this.#loop = loop;
  }

  /** Brings a pass that begins after this call. */
  trigger(): void {
    if (this.#state === 'passing') this.#state = 'passing-and-planned';
    if (this.#state !== 'idle' || this.#hasMadeAllPasses) return;
    this.#state = 'planned';
    this.#timer?.cancel();
    const pass = (): void => void this.#pass();
    soon(() => (sliceIsSpent() ? nextSlice(pass) : pass()));
  }

  /** Brings a pass at that time, or sooner. */
  retryAt(time: number): void {
    const at = Math.max(time, this.#earliestRetry);
    if (at >= this.#retryAt) return;
    this.#retryAt = at;
    this.rearm();
  }

  /** The pass in hand has its list. */
  onRead(): void {
    this.#earliestRetry = now() + (now() - this.#began) * PAUSE_PER_READ_TIME;
  }

  /** Makes a pass beside those of the schedule. It does not count for `step` or `maxPasses`. */
  async beside<T>(pass: () => Promise<T>): Promise<T> {
    this.#inFlight++;
    const result = await pass();
    this.#inFlight--;
    this.rearm();
    return result;
  }

  /** Sets the time of the next pass anew. */
  rearm(): void {
    if (this.#state !== 'idle') return;
    this.#timer?.cancel();
    if (this.#hasMadeAllPasses) return this.#inFlight === 0 ? this.#loop.onMaxPasses() : undefined;
    const at = Math.min(
      this.#lastEnd === undefined ? Infinity : this.#lastEnd + this.#loop.step(),
      this.#retryAt,
    );
    this.#timer = new Timer(Math.max(0, at - now()), () => this.trigger());
  }

  close(): void {
    this.#state = 'closed';
    this.#timer?.cancel();
  }

  get #hasMadeAllPasses(): boolean {
    return this.#passes >= this.#loop.maxPasses();
  }

  async #pass(): Promise<void> {
    if (this.#state === 'closed') return;
    this.#state = 'passing';
    this.#passes++;
    // The pass tells anew what needs another try.
    [this.#retryAt, this.#began] = [Infinity, now()];
    let hasLetNextIn = false;
    const letNextIn = (): void => {
      if (hasLetNextIn || this.#state === 'closed') return;
      const isWantedAgain = this.#state === 'passing-and-planned';
      [hasLetNextIn, this.#state, this.#lastEnd] = [true, 'idle', now()];
      if (isWantedAgain) this.trigger();
      this.rearm();
    };
    this.#inFlight++;
    const result = await this.#loop.pass(letNextIn);
    this.#inFlight--;
    this.#retryAfter(result);
    this.#lastEnd = now();
    letNextIn();
    this.rearm();
  }

  /**
   * A failed entry sets its own retry time. A deferred entry needs a pass, which alone can find that its
   * blocker is gone.
   */
  #retryAfter(result: PopulateReport | Error): void {
    const isRefused = result instanceof Error;
    const isUndone = isRefused || result.failed.length > 0 || result.deferred !== undefined;
    this.#failuresInARow = isUndone ? this.#failuresInARow + 1 : 0;
    if (!isUndone || !(isRefused || result.deferred !== undefined || this.#retryAt === Infinity)) return;
    const delay = backoffDelay(isRefused ? RETRY_LIST : RETRY_ENTRIES, this.#failuresInARow, 0);
    this.#retryAt = Math.min(this.#retryAt, now() + delay);
  }
}
