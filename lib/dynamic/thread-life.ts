import type { Owner } from '../core/child/life.js';
import { PopulatorError } from '../core/errors.js';
import type { HostChannel } from '../isolation/channel/host-channel.js';
import { type ModuleSource, RemoteLife } from '../isolation/module/remote-life.js';
import { StallTolerantTimer } from '../isolation/stall-tolerant-timer.js';
import { show } from '../text/describe.js';

/** How long a thread may be silent after it is told to kill a child, before it is taken to be stuck in a busy loop. */
const KILL_MS = 1000;

/** The life of one of the many children in a partition's thread. */
export class ThreadLife extends RemoteLife {
  #killTimer: StallTolerantTimer | undefined;

  constructor(owner: Owner, source: ModuleSource, channel: HostChannel) {
    super(owner, source);
    this.channel = channel;
  }

  protected onStart(): void {
    this.enter(this.channel!);
  }

  protected override onKill(): void {
    this.refuseCalls();
    // The child never got into the thread, or the thread is lost.
    if (!this.channel!.lives.has(this.key)) return this.onGuestExit(false);
    if (this.#killTimer !== undefined) return;
    this.channel!.post(['kill', this.key, this.stopReason!]);
    this.#awaitKill();
  }

  protected onGuestExit(wasAbandoned: boolean): void {
    this.#killTimer?.cancel();
    this.channel!.lives.delete(this.key);
    this.finish(wasAbandoned ? [this.owner.id] : undefined);
  }

  #awaitKill(): void {
    const { heard } = this.channel!;
    this.#killTimer = new StallTolerantTimer(KILL_MS, () => {
      // The message may be far back in a queue that is moving.
      if (this.channel!.heard === heard) this.#killThread();
      else this.#awaitKill();
    });
  }

  #killThread(): void {
    const { id, parent } = this.owner;
    const message = `Its thread was blocked, so ${show(id)} could be killed only by ending the thread.`;
    parent!.kill({ reason: 'killed', error: new PopulatorError('UNHEALTHY', message, { id }) });
  }
}
