import { crashed, type Exit } from '../core/child/exit.js';
import { Life } from '../core/child/life.js';
import { Pid } from '../core/child/pid.js';
import { bindContext } from '../core/context/async-context.js';
import type { Handle } from './handle.js';
import { queueSpawn } from './process/spawn-queue.js';
import { StallTolerantTimer } from './stall-tolerant-timer.js';

/** How long the end is awaited after a kill. Only a call that is stuck in the kernel or in native code delays it. */
export const KILL_MS = 5000;

/** The life of a child that runs outside this event loop. */
export abstract class IsolatedLife extends Life {
  readonly pid: Pid = new Pid(this);
  #handle: Handle | undefined;
  #hasEndedItself = false;
  #isQueued = false;
  #startDeadline: StallTolerantTimer | undefined;

  override get osPid(): number | undefined {
    return this.#handle?.osPid;
  }

  /** All that it sets going in the host, such as a `ready` or `stdio` function, is its own and not its starter's. */
  override start(): void {
    this.asOwnCode(() => super.start());
  }

  override kill(outcome?: Exit): void {
    // Killing what a child has left behind does not change how the child itself ended.
    if (this.#hasEndedItself && this.alive) this.onKill();
    else super.kill(outcome);
  }

  protected override setDeadline(ms: number): StallTolerantTimer {
    const isStart = this.phase === 'starting';
    const deadline = new StallTolerantTimer(
      ms,
      () => (isStart && this.#isQueued) || this.onDeadline(deadline),
    );
    if (isStart) this.#startDeadline = deadline;
    return deadline;
  }

  protected override ready(): void {
    this.#startDeadline = undefined;
    super.ready();
  }

  /** Calls `spawn` in its turn, unless the life has ended by then. `startTimeout` counts from that moment. */
  protected spawnInTurn(spawn: () => void): void {
    this.#isQueued = true;
    const turn = bindContext(() => {
      this.#isQueued = false;
      if (!this.isOpen) return false;
      this.#startDeadline?.restart();
      try {
        spawn();
      } catch (error) {
        this.kill(crashed(error));
      }
      return true;
    });
    queueSpawn(turn);
  }

  /** Ties this life to a thread or process of its own: it ends with that, and is over when that is gone. */
  protected attach(handle: Handle): void {
    this.#handle = handle;
    void handle.ended.then(async (exit) => {
      // After a stop that was asked for, the exit code means nothing.
      if (this.isOpen) this.end(exit);
      this.#hasEndedItself = this.outcome?.reason !== 'shutdown';
      this.onHandleEnd();
      await handle.gone;
      this.finish();
    });
  }

  protected onHandleEnd(): void {}

  protected onKill(): void {
    if (this.#handle === undefined) return this.finish();
    this.#handle.kill();
    const timer = new StallTolerantTimer(KILL_MS, () => this.finish([this.owner.id]));
    this.onExit(() => timer.cancel());
  }
}
