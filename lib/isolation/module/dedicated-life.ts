import { crashed } from '../../core/child/exit.js';
import type { Owner } from '../../core/child/life.js';
import { Isolate } from '../channel/host-channel.js';
import { type ModuleSource, RemoteLife } from './remote-life.js';
import type { NodeVesselClass } from '../handle.js';

/** The life of a behaviour that has a thread or a fork to itself. */
export class SoloLife extends RemoteLife {
  readonly #Vessel: NodeVesselClass;

  constructor(owner: Owner, source: ModuleSource, Vessel: NodeVesselClass) {
    super(owner, source);
    this.#Vessel = Vessel;
  }

  protected onStart(): void {
    let isolate: Isolate;
    try {
      isolate = new Isolate(this, this.#Vessel, this.source.setup, false);
    } catch (error) {
      return this.kill(crashed(error));
    }
    this.occupy(isolate.vessel);
    this.enter(isolate);
    isolate.flush();
  }

  protected onStop(): void {
    if (this.isEnding) return;
    this.isolate?.order(['stop', this.key]);
    this.isolate?.flush();
    this.isolate?.vessel.stop();
  }

  protected override onKill(): void {
    this.refuseCalls();
    super.onKill();
  }

  /** The guest ends its thread or process next. */
  protected onGuestExit(): void {
    this.isolate?.stopHeartbeat();
  }

  protected override onVesselEnd(): void {
    this.refuseCalls();
  }
}
