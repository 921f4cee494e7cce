import { crashed } from '../../core/child/exit.js';
import type { Owner } from '../../core/child/life.js';
import { HostChannel } from '../channel/host-channel.js';
import type { GuestHandleClass } from '../handle.js';
import { type ModuleSource, RemoteLife } from './remote-life.js';

/** The life of a behaviour that has a thread or a fork to itself. */
export class DedicatedLife extends RemoteLife {
  readonly #Handle: GuestHandleClass;
  #isUnref = false;

  constructor(owner: Owner, source: ModuleSource, Handle: GuestHandleClass) {
    super(owner, source);
    this.#Handle = Handle;
  }

  /** Lets the process end while this runs. Its stop is still waited for. */
  unref(): void {
    if (this.phase !== 'running') return;
    this.#isUnref = true;
    this.channel!.handle.setRef(false);
  }

  protected onStart(): void {
    let channel: HostChannel;
    try {
      channel = new HostChannel(this, this.#Handle, this.source.setup, false);
    } catch (error) {
      return this.kill(crashed(error));
    }
    this.attach(channel.handle);
    this.enter(channel);
    channel.flush();
    this.spawnInTurn(() => channel.handle.spawn());
  }

  protected override onStop(): void {
    const handle = this.channel?.handle;
    if (this.#isUnref) handle!.setRef(true);
    if (handle?.leavePort === undefined) super.onStop();
    else handle.leavePort(() => super.onStop());
  }

  protected override onInterrupt(): void {
    this.channel?.flush();
    this.channel?.handle.stop();
  }

  protected override onKill(): void {
    // Which job it has in hand is known only once all that it has said has been read.
    this.refuseCalls(true);
    super.onKill();
  }

  protected override finish(abandoned?: readonly string[]): void {
    this.refuseCalls();
    super.finish(abandoned);
  }

  /** The guest ends its thread or process next. */
  protected onGuestExit(): void {
    this.channel?.stopHeartbeat();
  }

  protected override onHandleEnd(): void {
    this.refuseCalls();
  }
}
