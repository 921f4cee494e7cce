import type { Exit } from '../core/child/exit.js';
import { Life } from '../core/child/life.js';
import { Pid } from '../core/child/pid.js';
import { PatientTimer } from './stall-tolerant-timer.js';
import type { Vessel } from './handle.js';

/** How long the end is awaited after a kill. Only a call that is stuck in the kernel or in native code delays it. */
export const KILL_MS = 5000;

/** The life of a child that runs outside this event loop. */
export abstract class IsolatedLife extends Life {
  readonly pid: Pid = new Pid(this);
  #vessel: Vessel | undefined;
  #hasEndedItself = false;

  override get osPid(): number | undefined {
    return this.#vessel?.osPid;
  }

  override kill(outcome?: Exit): void {
    // Killing what a child has left behind does not change how the child itself ended.
    if (this.#hasEndedItself && this.alive) this.onKill();
    else super.kill(outcome);
  }

  protected override setDeadline(ms: number, expire: () => void): PatientTimer {
    return new PatientTimer(ms, expire);
  }

  /** Ties this life to a thread or process of its own: it ends with that, and is over when that is gone. */
  protected occupy(vessel: Vessel): void {
    this.#vessel = vessel;
    void vessel.ended.then(async (exit) => {
      // After a stop that was asked for, the exit code means nothing.
      if (this.isOpen) this.end(exit);
      this.#hasEndedItself = this.outcome?.reason !== 'shutdown';
      this.onVesselEnd();
      await vessel.gone;
      this.finish();
    });
  }

  protected onVesselEnd(): void {}

  protected onKill(): void {
    if (this.#vessel === undefined) return this.finish();
    this.#vessel.kill();
    const timer = new PatientTimer(KILL_MS, () => this.finish([this.owner.id]));
    this.onExit(() => timer.cancel());
  }
}
