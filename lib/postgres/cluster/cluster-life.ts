import { crashed } from '../../core/child/exit.js';
import { DEFAULT_CALL_TIMEOUT, type Life, type Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { now, Timer } from '../../core/time/clock.js';
import { LoopLife, type LoopSource } from '../../populator/loop/loop-life.js';
import { Pass, type PassOptions } from '../../populator/reconcile/pass.js';
import { type Desired, readDesired } from '../../populator/reconcile/desired.js';
import { findSupervisor } from '../../populator/reconcile/pool-view.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { show } from '../../text/describe.js';
import type { CallSettings } from '../calls/call-settings.js';
import type { ClusterHost } from '../calls/local-children.js';
import { Router } from '../calls/router.js';
import { reserve } from '../connection/pool.js';
import type { Holder, Identity } from './cluster-settings.js';
import { HostShare } from './host-share.js';
import type { Claim } from './lease/claim.js';
import { Membership } from './lease/membership.js';
import type { ClusterStore } from './store/cluster-store.js';
import type { HostLoad } from './store/holders.js';

/** The life of a Cluster: a loop whose passes apply this host's share, and whose children end before it does. */
export class ClusterLife extends LoopLife implements ClusterHost {
  readonly identity: Identity;
  /** Why and when this host last lost its lease, and how many names it held then. */
  lastLoss: { readonly error: PopulatorError; readonly time: number; readonly names: number } | undefined;
  readonly #router: Router | undefined;
  readonly #isClientOnly: boolean;
  readonly #closing = new AbortController();
  #membership: Membership | undefined;
  #share: HostShare | undefined;
  /** Set when names may have to move. If no pass has rebalanced by then, it rebalances by the last list. */
  #rebalanceTimer: Timer | undefined;
  /** Whether another host has made a change that this host has yet to look at. */
  #hasNews = false;
  /** The other hosts that wanted a share at the last rebalance. */
  #takers = '';
  #passesReading = 0;
  #hasLoggedMigration = false;
  /** The handover of this host's names and calls, which the exit waits for. */
  #departure: Promise<void> | undefined;

  constructor(
    owner: Owner,
    source: LoopSource,
    PidClass: new (life: Life) => Pid,
    identity: Identity,
    calls: CallSettings | undefined,
  ) {
    super(owner, source, PidClass);
    this.identity = identity;
    this.#router = calls && new Router(this, calls);
    this.#isClientOnly = calls?.clientOnly ?? false;
  }

  override get keys(): Router {
    if (this.#router !== undefined) return this.#router;
    const { id } = this.owner;
    throw new PopulatorError(
      'UNSUPPORTED',
      `${show(id)} makes no calls across hosts. Give it listen, or clientOnly.`,
      { id },
    );
  }

  get hasTimeLeft(): boolean {
    return this.#membership?.hasTimeLeft ?? false;
  }

  get hasOtherTakers(): boolean {
    return this.#membership!.otherTakers.length > 0;
  }

  tokenOf(name: string): number | undefined {
    return this.#claimOf(name)?.token;
  }

  runningLifeOf(name: string): Life | undefined {
    // Of two versions side by side, the old one has the name until it stops.
    return this.#claimOf(name)?.children.find(({ life }) => life?.phase === 'running')?.life;
  }

  stoppingLifeOf(name: string): Life | undefined {
    return this.#membership?.claimOf(name)?.children.find(({ life }) => life?.phase === 'stopping')?.life;
  }

  mayList(name: string): boolean {
    return this.memory.list?.has(name) ?? !this.settings.stationary;
  }

  get hasLease(): boolean {
    return this.#membership?.hasLease ?? false;
  }

  get namesHeld(): number {
    return this.#membership?.goodLease?.claims.size ?? 0;
  }

  async holders(): Promise<Holder[]> {
    return (await this.#settledStore()).holders();
  }

  async loads(): Promise<HostLoad[]> {
    return (await this.#settledStore()).loads();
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
    this.#departure = this.#membership?.killChildren().then(() => void this.#router?.close(0));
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
  protected override async run(pass: Pass, options: PassOptions): Promise<PopulateReport> {
    const { settings, supervisor, edit } = pass;
    const share = this.#share!;
    let isReading = true;
    const endReading = (): void => void (isReading && ((isReading = false), this.#passesReading--));
    const onRead = async (list: Desired): Promise<void> => {
      await options.onRead?.(list);
      await this.#addTables();
      if (!options.usesLastList) await share.check(list, settings);
      for (const name of await share.evict(list, supervisor)) edit.note(name, 'stopped');
    };
    const onWritten = async (): Promise<void> => {
      endReading();
      if (options.usesLastList) return;
      await this.#rebalance(pass, true);
      // The names that the list has dropped can be given up only once they have stopped.
      if (edit.stops.records.length > 0) await this.#rebalance(pass, false);
    };
    this.#passesReading++;
    try {
      return await pass.run({ ...options, onRead, onWritten });
    } catch (error) {
      if (this.memory.list === undefined && this.identity.storeEntries)
        this.#rebalanceByLastList().catch(doNothing);
      throw error;
    } finally {
      endReading();
    }
  }

  /** Until the host has joined, the schema is not settled. */
  async #settledStore(): Promise<ClusterStore> {
    if (this.isUndecided) await this.started;
    if (this.#membership === undefined) throw this.notAlive();
    return this.#membership.store;
  }

  /** A host that may not create the added tables looks for them again on each pass, so a migration needs no restart. */
  async #addTables(): Promise<void> {
    const { store, hasLease } = this.#membership!;
    const migration =
      store.hasAddedTables || !hasLease ? undefined : await store.addTables(!this.#hasLoggedMigration);
    if (migration === undefined || this.#hasLoggedMigration) return;
    this.#hasLoggedMigration = true;
    const problem = `This role may not create or use the tables that it needs for that. Have this run:\n${migration}`;
    this.report(
      'rolls out its groups alone, and gives no name back',
      new PopulatorError('DATABASE_FAILED', problem),
    );
  }

  async #rebalance(pass: Pass, wasRead: boolean): Promise<void> {
    if (this.#takesNoNames) return;
    this.#rebalanceTimer?.cancel();
    this.#rebalanceTimer = undefined;
    this.#takers = this.#membership!.otherTakers.join();
    try {
      await this.#share!.rebalance(pass, wasRead);
    } catch (error) {
      this.#expectPass();
      throw error;
    }
  }

  async #join(): Promise<void> {
    reserve('Cluster', this.identity.db, this.#closing.signal);
    const network = this.#router?.network;
    this.#membership = new Membership(this.identity, {
      beforeJoin: () => network?.open(this.#membership!.store),
      onRenewal: (isNews) => {
        if (isNews) void network?.directory.refresh();
        this.#onRenewal(isNews);
      },
      namesToKeep: () => (this.#openSupervisor ? this.#share!.names.remembered : []),
      beforeHandover: (session) => this.#share!.names.beforeHandover(session),
      onLoss: (error, names) => {
        this.lastLoss = { error, time: now(), names };
        this.#share!.names.onLoss();
        this.bus.emit('populateError', error);
        this.report('lost its lease', error);
      },
      onTrouble: (error) =>
        this.report(`is out of touch with the cluster ${show(this.identity.cluster)}`, error),
    });
    this.entryOwner.share = this.#share = new HostShare(
      this.#membership,
      this.entryOwner,
      this.memory,
      (what, error) => this.report(what, error),
      network !== undefined,
    );
    await this.#membership.start();
    await network?.greetOthers();
  }

  #leave(): void {
    if (this.#closing.signal.aborted) return;
    this.#closing.abort();
    this.#rebalanceTimer?.cancel();
    this.#share?.names.onLeave();
    // The router closes after the handover, so that this host's messages can follow their keys to the next holders.
    this.#departure = this.#membership
      ?.leave()
      .then(() => this.#router?.close(this.wasReady ? DEFAULT_CALL_TIMEOUT : 0));
  }

  #onRenewal(isNews: boolean): void {
    const [membership, share] = [this.#membership!, this.#share!];
    if (!this.isOpen || !membership.hasLease) return;
    share.onRenewal();
    if (this.#takesNoNames) return void membership.setTaking(false);
    const canRun = this.memory.list !== undefined && this.#openSupervisor !== undefined;
    const isTakingOutdated = canRun && membership.isTaking !== share.names.wantsShare;
    this.#hasNews ||= isNews || (this.#rebalanceTimer === undefined && (isTakingOutdated || share.isDue));
    if (!this.#hasNews && this.memory.list !== undefined) return;
    this.#expectPass();
    // A pass that is reading may bring the very change that the news is about.
    if (!this.#hasNews || this.#passesReading > 0 || share.isBusy) return;
    this.#hasNews = false;
    // A name that is about to move should start with its latest entry.
    if (!canRun || isTakingOutdated || this.#takers !== membership.otherTakers.join()) return this.trigger();
    share
      .isListCurrent()
      .then((isCurrent) => (isCurrent ? this.#rebalanceByLastList() : this.trigger()))
      .catch(() => this.trigger());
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
    if (!this.isOpen || this.#takesNoNames || !this.#membership!.hasLease) return;
    const supervisor = this.#openSupervisor;
    if (supervisor === undefined) return this.#share!.resign();
    const pass = new Pass(this.entryOwner, this.memory, this.settings, supervisor);
    if (this.memory.list === undefined) await this.#takeStoredList(pass);
    if (this.memory.list === undefined) return;
    await this.#rebalance(pass, false);
    const report = pass.edit.report();
    if (report.started.length + report.stopped.length + report.failed.length === 0) return;
    this.bus.emit('populate', report, supervisor.bus);
    if (report.failed.length > 0 || report.deferred !== undefined) this.trigger();
  }

  /** A host that has never had a good list goes by the entries that the hosts ran last. */
  async #takeStoredList(pass: Pass): Promise<void> {
    const entries = await this.#share!.storedEntries();
    if (entries === undefined || entries.size === 0) return;
    const settings = { ...pass.settings, desiredChildren: () => entries.values() };
    const list = await readDesired(settings, this.#closing.signal, pass.supervisor, undefined);
    if (this.memory.list === undefined) await pass.write({ names: [] }, list);
  }

  #claimOf(name: string): Claim | undefined {
    const claim = this.#membership?.goodLease?.claims.get(name);
    return claim?.isRevoked ? undefined : claim;
  }

  get #takesNoNames(): boolean {
    return this.#isClientOnly || this.settings.stationary === true;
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
