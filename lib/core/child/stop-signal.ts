import { OwnSignal, STOP_REASON } from '../abort.js';
import { doNothing } from '../promises.js';
import { Timer } from '../time/clock.js';

const PROMPT_REFUSALS = 100;
const SLOW_REFUSAL_MS = 100;

/** How a function child's `signal`, `sleep` and `race` hear that it must stop. */
export class StopSignal {
  #isRaised = false;
  #signal: OwnSignal | undefined;
  #waits: Set<() => void> | undefined;
  #refusals = 0;

  get hasSignal(): boolean {
    return this.#signal !== undefined;
  }

  get signal(): AbortSignal {
    this.#signal ??= new OwnSignal();
    if (this.#isRaised) this.#signal.abort(STOP_REASON);
    return this.#signal.signal;
  }

  sleep(ms: number): Promise<void> {
    if (this.#isRaised) return this.#refuse(ms);
    const sleep = new Promise<void>((resolve, reject) => {
      const timer = new Timer(ms, () => {
        waits.delete(interrupt);
        resolve();
      });
      const interrupt = (): void => {
        timer.cancel();
        abort(sleep, reject);
      };
      const waits = (this.#waits ??= new Set()).add(interrupt);
    });
    return sleep;
  }

  race<T>(work: T | PromiseLike<T>): Promise<T> {
    const settled = Promise.resolve(work);
    if (this.#isRaised) {
      settled.catch(doNothing);
      return this.#refuse(SLOW_REFUSAL_MS);
    }
    const race = new Promise<T>((resolve, reject) => {
      const interrupt = (): void => abort(race, reject);
      const waits = (this.#waits ??= new Set()).add(interrupt);
      const forget = (): void => void waits.delete(interrupt);
      settled.then(forget, forget);
      settled.then(resolve, reject);
    });
    return race;
  }

  raise(): void {
    if (this.#isRaised) return;
    this.#isRaised = true;
    this.#waits?.forEach((interrupt) => interrupt());
    this.#waits = undefined;
    this.#signal?.abort(STOP_REASON);
  }

  /** A loop that swallows the rejection and waits again would spin for ever, so in time it is slowed to `ms`. */
  #refuse(ms: number): Promise<never> {
    const refusal = new Promise<never>((_, reject) => {
      if (++this.#refusals <= PROMPT_REFUSALS) reject(STOP_REASON);
      else new Timer(ms, () => reject(STOP_REASON)).unref();
    });
    refusal.catch(doNothing);
    return refusal;
  }
}

/** A wait that nobody awaits any more must not end the process when the child stops. */
function abort(wait: Promise<unknown>, reject: (reason: unknown) => void): void {
  wait.catch(doNothing);
  reject(STOP_REASON);
}
