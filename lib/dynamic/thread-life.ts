import type { Isolate } from '../isolation/channel/host-channel.js';
import { PatientTimer } from '../isolation/stall-tolerant-timer.js';
import { type ModuleSource, RemoteLife } from '../isolation/module/remote-life.js';
import { PopulatorError, show } from '../core/errors.js';
import type { Owner } from '../core/child/life.js';

/** How long a thread may be silent after an order to kill, before it is taken to be stuck in a busy loop. */
const KILL_MS = 1000;

/** The life of one of the many children in a partition's thread. */
export class ThreadLife extends RemoteLife {
  #killTimer: PatientTimer | undefined;

  constructor(owner: Owner, source: ModuleSource, isolate: Isolate) {
    super(owner, source);
    this.isolate = isolate;
  }

  protected onStart(): void {
    this.enter(this.isolate!);
  }

  protected onStop(): void {
    if (!this.isEnding) this.isolate!.order(['stop', this.key]);
  }

  protected override onKill(): void {
    this.refuseCalls();
    // It never got into the thread, or the thread is lost.
    if (!this.isolate!.lives.has(this.key)) return this.onGuestExit(false);
    if (this.#killTimer !== undefined) return;
    this.isolate!.order(['kill', this.key]);
    this.#awaitKill();
  }

  protected onGuestExit(wasAbandoned: boolean): void {
    this.#killTimer?.cancel();
    this.isolate!.lives.delete(this.key);
    this.finish(wasAbandoned ? [this.owner.id] : undefined);
  }

  #awaitKill(): void {
    const { heard } = this.isolate!;
    this.#killTimer = new PatientTimer(KILL_MS, () => {
      // The order may be far back in a queue that is moving.
      if (this.isolate!.heard === heard) this.#killThread();
      else this.#awaitKill();
    });
  }

  #killThread(): void {
    const { id, parent } = this.owner;
    const message = `Its thread was blocked, so ${show(id)} could be killed only by ending the thread.`;
    parent!.kill({ reason: 'killed', error: new PopulatorError('UNHEALTHY', message, { id }) });
  }
}
