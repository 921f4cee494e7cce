// The two things, beside time and requests, that bring a pass.
import { lifeOf, type Pid } from '../../core/child/pid.js';
import { callSafely } from '../../core/promises.js';
import type { NameTable } from '../../core/registry/name-table.js';
import { now, Timer } from '../../core/time/clock.js';
import { PartitionEngine } from '../../dynamic/partition-engine.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import type { AnySettings } from '../populator-settings.js';

type AnySource = AnySettings['desiredChildren'];

/** Passes on a source's word that its list has changed. */
export class SourceWatch {
  readonly #notify: () => void;
  readonly #onError: (error: unknown) => void;
  #current: { source: AnySource; controller: AbortController } | undefined;

  constructor(notify: () => void, onError: (error: unknown) => void) {
    this.#notify = notify;
    this.#onError = onError;
  }

  /** Watches `source` in place of any other. After a failure, the next call tries again. */
  follow(source: AnySource): void {
    if (this.#current?.source === source) return;
    this.close();
    const controller = new AbortController();
    const { signal } = controller;
    this.#current = { source, controller };
    void callSafely(
      () =>
        source.watch?.(
          () => void (signal.aborted || this.#notify()),
          signal,
          (error) => void (signal.aborted || this.#onError(error)),
        ),
      (error) => {
        if (signal.aborted) return;
        this.close();
        this.#onError(error);
      },
    );
  }

  close(): void {
    this.#current?.controller.abort();
    this.#current = undefined;
  }
}

const PROMPT_REFILLS = 10;
const QUIET_MS = 1000;
const REFILL_DELAY = { min: 100, max: 5000, factor: 2, jitter: 0 };

/** Says when a supervisor has lost its children: it has restarted, or one of its partitions has. */
export class RefillWatch {
  readonly #notify: () => void;
  #undo: (() => void)[] = [];
  #inARow = 0;
  #lastAt = -Infinity;
  #timer: Timer | undefined;

  constructor(notify: () => void) {
    this.#notify = notify;
  }

  /** Watches `supervisor` in place of any other. */
  follow(supervisor: Pid | string, ownNames: NameTable): void {
    this.#unwatch();
    const isName = typeof supervisor === 'string';
    const name = isName ? supervisor : supervisor.name;
    const names = isName ? ownNames : lifeOf(supervisor).scope.names;
    if (name !== undefined) this.#undo.push(names.watch(name, this.#refill));

    const pid = name === undefined ? (supervisor as Pid) : names.holders.get(name);
    const life = pid && lifeOf(pid);
    if (life instanceof PartitionEngine) {
      life.onReshape.add(this.#refill);
      this.#undo.push(() => life.onReshape.delete(this.#refill));
    }
  }

  close(): void {
    this.#unwatch();
    this.#timer?.cancel();
  }

  #unwatch(): void {
    for (const undo of this.#undo.splice(0)) undo();
  }

  // Children that bring their supervisor down would otherwise be refilled in a loop that never rests.
  readonly #refill = (): void => {
    this.#inARow = now() - this.#lastAt > QUIET_MS ? 1 : this.#inARow + 1;
    this.#lastAt = now();
    if (this.#inARow <= PROMPT_REFILLS) return this.#notify();
    this.#timer ??= new Timer(backoffDelay(REFILL_DELAY, this.#inARow - PROMPT_REFILLS, 0), () => {
      this.#timer = undefined;
      this.#lastAt = now();
      this.#notify();
    });
  };
}
