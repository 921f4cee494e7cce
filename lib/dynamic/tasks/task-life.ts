import { setImmediate } from 'node:timers/promises';
import type { AnyBehaviour } from '../../core/child/behaviour.js';
import { FunctionLife } from '../../core/child/function-life.js';
import type { Owner } from '../../core/child/life.js';

export const NO_RESULT = Symbol('no result');

export interface CrashListener {
  /** The life has crashed, but cannot exit, as its function goes on. */
  onCrash(error: unknown): void;
}

/** The life of a task: a function child that keeps its result, and knows when its caller has waited enough. */
export class TaskLife extends FunctionLife {
  result: unknown = NO_RESULT;
  readonly #listener: CrashListener;
  #cleanups: 'none' | 'deferred' | 'begun' = 'none';

  constructor(owner: Owner, run: AnyBehaviour, listener: CrashListener) {
    super(owner, run);
    this.#listener = listener;
  }

  override defer(action: () => unknown): () => void {
    if (this.#cleanups === 'none') this.#cleanups = 'deferred';
    return super.defer(() => {
      this.#cleanups = 'begun';
      return action();
    });
  }

  override crash(error: unknown): void {
    const wasOpen = this.isOpen;
    super.crash(error);
    // An error in a callback may have cut off what the function awaits.
    if (wasOpen && this.alive)
      void this.afterCleanups().then(() => this.alive && this.#listener.onCrash(error));
  }

  /** For a life that is stopping. It does not wait for a function that pays no heed to the stop. */
  async afterCleanups(): Promise<void> {
    await Promise.race([this.exited, setImmediate()]);
    if (this.#cleanups === 'begun' || (this.#cleanups === 'deferred' && this.heedsStop)) await this.exited;
  }

  protected override onResult(result: unknown): void {
    this.result = result;
  }
}
