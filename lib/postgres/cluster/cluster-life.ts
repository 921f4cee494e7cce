import { crashed } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { doNothing } from '../../core/promises.js';
import { now, Timer } from '../../core/time/clock.js';
import {
  LoopLife,
  type LoopPass,
  type LoopSettings,
  type LoopSource,
} from '../../populator/loop/loop-life.js';
import { readDesired } from '../../populator/reconcile/desired.js';
import { durationOf, type Pass, type PassOptions } from '../../populator/reconcile/pass.js';
import { findSupervisor } from '../../populator/reconcile/pool-view.js';
import { RecordTable } from '../../populator/reconcile/record-table.js';
import { isEventful } from '../../populator/rollout/report.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { show } from '../../text/describe.js';
import { reserve } from '../connection/pool.js';
import type { Holder, Identity } from './cluster-settings.js';
import { Membership } from './lease/membership.js';
import { type Round, ShareReconciler } from './share-reconciler.js';

/** The life of a Cluster: a loop whose passes apply this host's share, and whose children end before it does. */
export class ClusterLife extends LoopLife {
  readonly identity: Identity;
  readonly #closing = new AbortController();
  #membership: Membership | undefined;
  #reconciler: ShareReconciler | undefined;
  /** Runs from the moment that names may have to move, until a pass gets to that. */
  #patience: Timer | undefined;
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
    const claim = this.#membership?.hasLease ? this.#membership.lease.claims.get(name) : undefined;
    return super.isOwn(name) && claim !== undefined && !claim.isRevoked;
  }

  protected override createPass(settings: LoopSettings, options: PassOptions): LoopPass {
    if (settings.stationary) {
      void this.#membership?.setTaking(false);
      return super.createPass(settings, options);
    }
    let inner: Pass | undefined;
    const pass: LoopPass = {
      supervisor: undefined,
      run: async () => {
        if (this.isUndecided) await this.started;
        options.signal?.throwIfAborted();
        pass.supervisor = findSupervisor(settings.supervisor, this.scope.names);
        return this.#pass(settings, pass.supervisor, options, (started) => (inner = started));
      },
      pause: () => inner?.pause(),
    };
    return pass;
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
    await this.#membership.start();
  }

  #leave(): void {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort();
    this.#patience?.cancel();
    this.#departure = this.#membership?.leave();
  }

  /** Throws if the host has no lease. */
  get #currentReconciler(): ShareReconciler {
    const membership = this.#membership!;
    if (this.#reconciler?.lease !== membership.lease) this.#reconciler = new ShareReconciler(membership);
    return this.#reconciler;
  }

  async #pass(
    settings: LoopSettings,
    supervisor: Engine,
    options: PassOptions,
    onPass: (pass: Pass) => void,
  ): Promise<PopulateReport> {
    const began = now();
    const list = options.list?.() ?? (await readDesired(settings, options.signal));
    const round: Round = { settings, supervisor, list, options };
    const reconciler = this.#currentReconciler;
    // A refill or a restart goes by the last list, and moves no names.
    if (options.list !== undefined) return reconciler.applyList(round, onPass);

    await reconciler.checkRemovals(round, this.memory.list);
    options.onList?.(list, RecordTable.of(supervisor, options.earlierTable));
    const applied = await reconciler.applyList(round, onPass);
    // After a long rollout, a newer list may have been accepted.
    const report = this.memory.list === list ? merged(applied, await this.#rebalance(round, true)) : applied;
    durationOf.set(report, now() - began);
    return report;
  }

  async #rebalance(round: Round, isFresh: boolean): Promise<PopulateReport> {
    this.#patience?.cancel();
    this.#patience = undefined;
    try {
      return await this.#currentReconciler.rebalance(round, isFresh);
    } catch (error) {
      this.#expectPass();
      throw error;
    }
  }

  #onRenewal(isNews: boolean): void {
    if (!this.isOpen || !this.#membership!.hasLease) return;
    const { stationary } = this.settings;
    if (stationary) return void this.#membership!.setTaking(false);
    const wasResting =
      !this.#membership!.isTaking && this.memory.list !== undefined && this.#openSupervisor !== undefined;
    const isDue = this.#patience === undefined && (wasResting || this.#currentReconciler.isDue);
    if (!isNews && !isDue) return;
    this.trigger();
    this.#expectPass();
  }

  /** A source that fails or hangs, a refused list or a long rollout must not keep names from moving. */
  #expectPass(): void {
    if (!this.isOpen) return;
    this.#patience ??= new Timer(this.identity.lease / 4, () => {
      this.#patience = undefined;
      // The passes report what is wrong, and this is tried again as long as it is needed.
      this.#rebalanceByLastList().catch(doNothing);
    });
  }

  async #rebalanceByLastList(): Promise<void> {
    const { settings } = this;
    const { list, table } = this.memory;
    if (list === undefined || settings.stationary || !this.#membership!.hasLease) return;
    const supervisor = this.#openSupervisor;
    if (supervisor === undefined) return this.#currentReconciler.resign();
    const options = { signal: this.#closing.signal, listener: this.listener, earlierTable: table };
    const report = await this.#rebalance({ settings, supervisor, list, options }, false);
    if (!isEventful(report)) return;
    this.bus.emit('populate', report, supervisor.bus);
    if (report.failed.length > 0) this.trigger();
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

function merged(applied: PopulateReport, moved: PopulateReport): PopulateReport {
  const touched = new Set([...applied.started, ...applied.replaced, ...applied.restarted]);
  const unchangedButShed = moved.stopped.filter((name) => !touched.has(name)).length;
  return {
    ...applied,
    started: [...applied.started, ...moved.started],
    stopped: [...applied.stopped, ...moved.stopped],
    unchanged: Math.max(0, applied.unchanged - unchangedButShed),
    failed: [...applied.failed, ...moved.failed],
    ...(moved.deferred && { deferred: [...(applied.deferred ?? []), ...moved.deferred] }),
  };
}
