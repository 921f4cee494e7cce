import { doNothing } from '../promises.js';
import { Timer } from '../time/clock.js';

// One for all children, since making an error takes longer than starting and stopping a child.
const STOP_REASON = new DOMException('The child is stopping.', 'AbortError');
const PROMPT_REFUSALS = 100;

/** Whether `error` is what an operation gives when its signal aborts. */
export function isAbortError(error: unknown): boolean {
  try {
    const { name, code, cause } = error as Error & { code?: unknown };
    return name === 'AbortError' || code === 'ABORT_ERR' || cause === STOP_REASON;
  } catch {
    return false;
  }
}

/** The three ways a function child hears that it must stop. Each is made on first use. */
export class StopSignal {
  #isRaised = false;
  #controller: AbortController | undefined;
  #stopping: Promise<void> | undefined;
  #resolveStopping: (() => void) | undefined;
  #sleepers: Set<() => void> | undefined;
  #refusedSleeps = 0;

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#isRaised) this.#controller.abort(STOP_REASON);
    return this.#controller.signal;
  }

  get stopping(): Promise<void> {
    return (this.#stopping ??= this.#isRaised
      ? Promise.resolve()
      : new Promise((resolve) => (this.#resolveStopping = resolve)));
  }

  sleep(ms: number): Promise<void> {
    const sleep = new Promise<void>((resolve, reject) => {
      if (this.#isRaised) return this.#refuseSleep(ms, () => reject(STOP_REASON));
      const sleepers = (this.#sleepers ??= new Set());
      const timer = new Timer(ms, () => {
        sleepers.delete(interrupt);
        resolve();
      });
      const interrupt = (): void => {
        timer.cancel();
        reject(STOP_REASON);
      };
      sleepers.add(interrupt);
    });
    // A sleep that nobody awaits any more must not end the process when the child stops.
    sleep.catch(doNothing);
    return sleep;
  }

  raise(): void {
    if (this.#isRaised) return;
    this.#isRaised = true;
    this.#resolveStopping?.();
    this.#sleepers?.forEach((interrupt) => interrupt());
    this.#sleepers = undefined;
    this.#controller?.abort(STOP_REASON);
  }

  #refuseSleep(ms: number, reject: () => void): void {
    // A loop that swallows the rejection and sleeps again would spin for ever, so it is slowed to its own pace.
    if (++this.#refusedSleeps <= PROMPT_REFUSALS) reject();
    else new Timer(ms, reject).unref();
  }
}
