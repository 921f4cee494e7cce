import { crashed } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { doNothing } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { LoopLife, type LoopSource } from '../../populator/loop/loop-life.js';
import { Pass, type PassOptions } from '../../populator/reconcile/pass.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import { findSupervisor } from '../../populator/reconcile/pool-view.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { show } from '../../text/describe.js';
import { reserve } from '../connection/pool.js';
import type { Holder, Identity } from './cluster-settings.js';
import { HostShare } from './host-share.js';
import { Membership } from './lease/membership.js';

/** The life of a Cluster: a loop whose passes apply this host's share, and whose children end before it does. */
export class ClusterLife extends LoopLife {
  readonly identity: Identity;
  readonly #closing = new AbortController();
  #membership: Membership | undefined;
  #share: HostShare | undefined;
  /** Runs from the moment that names may have to move, until a pass gets to that. */
  #rebalanceTimer: Timer | undefined;
  /** What the exit waits for. */
  #departure: Promise<void> | undefined;

  constructor(owner: Owner, source: LoopSource, PidClass: new (life: Life) => Pid, identity: Identity) {
    super(owner, source, PidClass);
    this.identity = identity;
  }

  async holders(): Promise<Holder[]> {
    // Until it has joined, the schema is not settled.
    if (this.isUndecided) await this.started;
    if (this.#membership === undefined) throw this.notAlive();
    return this.#membership.store.holders();
  }

  protected override open(): void {
    // A renewal can move names without a pass, so it too runs where the passes do.
    this.context
      .run(() => this.#join())
      .then(
        () => this.isOpen && super.open(),
        (error) => this.isOpen && this.end(crashed(error)),
      );
  }

  protected override onStop(): void {
    this.#leave();
    super.onStop();
  }

  protected override onKill(): void {
    this.#leave();
    // The names are still handed over, but the exit does not wait for the database.
    this.#departure = this.#membership?.killChildren();
    super.onKill();
  }

  protected override onClosed(): void {
    if (this.#departure === undefined) this.finish();
    else void this.#departure.then(() => this.finish());
  }

  protected override isOwn(name: string): boolean {
    return super.isOwn(name) && (this.#share?.holds(name) ?? false);
  }

  /** A refill or a restart goes by the last list, and moves no names. */
  protected override run(pass: Pass, options: PassOptions): Promise<PopulateReport> {
    const { settings, supervisor, edit } = pass;
    const onRead = async (list: Desired): Promise<void> => {
      await options.onRead?.(list);
      if (!options.usesLastList) await this.#share!.check(list, settings, this.memory.list);
      for (const name of await this.#share!.evict(list, supervisor)) edit.note(name, 'stopped');
    };
    const onWritten = async (): Promise<void> => {
      await this.#rebalance(pass, true);
      // The names that the list has dropped can be given up only once they have stopped.
      if (edit.stops.records.length > 0) await this.#rebalance(pass, true);
    };
    return pass.run({ ...options, onRead, onWritten: options.usesLastList ? undefined : onWritten });
  }

  async #rebalance(pass: Pass, isFresh: boolean): Promise<void> {
    if (this.settings.stationary) return;
    this.#rebalanceTimer?.cancel();
    this.#rebalanceTimer = undefined;
    try {
      await this.#share!.rebalance(pass, () => this.memory.list!, isFresh);
    } catch (error) {
      this.#expectPass();
      throw error;
    }
    await pass.executor.follow(pass.edit);
  }

  async #join(): Promise<void> {
    reserve('Cluster', this.identity.db, this.#closing.signal);
    this.#membership = new Membership(this.identity, {
      onRenewal: (isNews) => this.#onRenewal(isNews),
      onLoss: (error) => {
        this.bus.emit('populateError', error);
        this.report('lost its lease', error);
      },
      onTrouble: (error) =>
        this.report(`is out of touch with the cluster ${show(this.identity.cluster)}`, error),
    });
    this.entryOwner.share = this.#share = new HostShare(this.#membership);
    await this.#membership.start();
  }

  #leave(): void {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort();
    this.#rebalanceTimer?.cancel();
    this.#departure = this.#membership?.leave();
  }

  #onRenewal(isNews: boolean): void {
    if (!this.isOpen || !this.#membership!.hasLease) return;
    const { stationary } = this.settings;
    if (stationary) return void this.#membership!.setTaking(false);
    const wasResting =
      !this.#membership!.isTaking && this.memory.list !== undefined && this.#openSupervisor !== undefined;
    const isDue = this.#rebalanceTimer === undefined && (wasResting || this.#share!.isDue);
    if (!isNews && !isDue) return;
    this.trigger();
    this.#expectPass();
  }

  /** A source that fails or hangs, a refused list or a long rollout must not keep names from moving. */
  #expectPass(): void {
    if (!this.isOpen) return;
    this.#rebalanceTimer ??= new Timer(this.identity.lease / 4, () => {
      this.#rebalanceTimer = undefined;
      // The passes report what is wrong, and this is tried again as long as it is needed.
      this.#rebalanceByLastList().catch(doNothing);
    });
  }

  async #rebalanceByLastList(): Promise<void> {
    if (this.memory.list === undefined || this.settings.stationary || !this.#membership!.hasLease) return;
    const supervisor = this.#openSupervisor;
    if (supervisor === undefined) return this.#share!.resign();
    const pass = new Pass(this.entryOwner, this.memory, this.settings, supervisor);
    await this.#rebalance(pass, false);
    const report = pass.edit.report();
    if (report.started.length + report.stopped.length + report.failed.length === 0) return;
    this.bus.emit('populate', report, supervisor.bus);
    if (report.failed.length > 0 || report.deferred !== undefined) this.trigger();
  }

  get #openSupervisor(): Engine | undefined {
    try {
      const supervisor = findSupervisor(this.settings.supervisor, this.scope.names);
      return supervisor.isOpen ? supervisor : undefined;
    } catch {
      return undefined;
    }
  }
}
