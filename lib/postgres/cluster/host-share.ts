import type { Life } from '../../core/child/life.js';
import { type Spec, toSpec, withOptions } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { within } from '../../core/time/clock.js';
import { isPopulator } from '../../populator/loop-kind.js';
import type { AnySettings } from '../../populator/populator-settings.js';
import { isOwnName, notAsync } from '../../populator/reconcile/callbacks.js';
import { checkRemovals } from '../../populator/reconcile/compare.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import type { Memory, Pass } from '../../populator/reconcile/pass.js';
import { PoolView } from '../../populator/reconcile/pool-view.js';
import type { GroupElsewhere, Share } from '../../populator/reconcile/share.js';
import type { EntryOwner } from '../../populator/rollout/owner.js';
import type { Label } from '../../populator/rollout/resources.js';
import type { Child, Controller } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { show } from '../../text/describe.js';
import { Balancer } from './balancer.js';
import { ClusterGroups } from './cluster-groups.js';
import type { ClusterSettings } from './cluster-settings.js';
import { HeldNames } from './held-names.js';
import { dismissAtOnce } from './lease/claim.js';
import type { Membership } from './lease/membership.js';
import { HANDOVER_INTERVAL } from './lease/timing.js';
import type { ClusterView } from './store/cluster-store.js';
import { LONGEST_NAME } from './store/tables.js';

const NEVER_START = (): boolean => false;

/** The part of a cluster's list that this host runs, under one lease after another. */
export class HostShare implements Share {
  readonly names: HeldNames;
  readonly #groups: ClusterGroups;
  readonly #membership: Membership;
  readonly #memory: Memory;
  readonly #takesCalls: boolean;
  readonly #turns = new SerialQueue();
  #inTurn = 0;
  #latestBalancer: Balancer | undefined;
  #supervisor: Engine | undefined;
  /** Whether the list has agreed with all that the other hosts have done since it was read. */
  #isListCurrent = false;

  constructor(
    membership: Membership,
    owner: EntryOwner,
    memory: Memory,
    report: Life['report'],
    takesCalls: boolean,
  ) {
    this.#takesCalls = takesCalls;
    this.#membership = membership;
    this.#memory = memory;
    this.names = new HeldNames(membership, owner, memory, report);
    this.#groups = new ClusterGroups(
      membership,
      () => memory.shared && { executor: memory.shared.executor, owner },
    );
  }

  /** Whether a rebalance is due even without news from another host. */
  get isDue(): boolean {
    const balancer = this.#balancer;
    return (
      balancer.isDue ||
      this.names.isDue ||
      (this.#supervisor?.alive === false && balancer.lease.claims.size > 0)
    );
  }

  get isBusy(): boolean {
    return this.#inTurn > 0;
  }

  holds(name: string): boolean {
    const claim = this.#membership.hasLease ? this.#membership.lease.claims.get(name) : undefined;
    return claim !== undefined && !claim.isRevoked && !claim.isArriving;
  }

  isElsewhere(name: string): boolean {
    const { store } = this.#membership;
    return store.hasAddedTables && !this.holds(name) && store.rows.sessions.has(name);
  }

  groupElsewhere(label: Label): GroupElsewhere | undefined {
    return this.#membership.store.hasAddedTables ? this.#groups.elsewhere(label) : undefined;
  }

  announceSteps(): Promise<void> | undefined {
    return this.#membership.store.hasAddedTables ? this.#groups.exchange() : undefined;
  }

  onChange(name: string): void {
    if (!this.#membership.store.hasAddedTables) return;
    this.#groups.onChange();
    if (this.holds(name)) this.names.onChange(name);
  }

  onRenewal(): void {
    if (!this.#membership.store.hasAddedTables) return;
    this.#groups.refresh();
    this.names.onRenewal();
  }

  guardOf(name: string): Controller['mayStart'] {
    return this.#membership.lease.claims.get(name)?.admits ?? NEVER_START;
  }

  /** The token is no part of the version. */
  specFor(name: string, entry: unknown, settings: AnySettings): Spec {
    const { childSpec, opts } = settings as ClusterSettings<unknown, unknown>;
    const { lease } = this.#membership;
    const spec = notAsync('childSpec', childSpec(entry, opts, { token: lease.claims.get(name)!.token }));
    const fitted = lease.admit(name, toSpec('childSpec', spec));
    // A move must not cut off the call in hand.
    return this.#takesCalls ? withOptions('childSpec', fitted, { drain: true }) : fitted;
  }

  /**
   * `maxRemovals` counts what the list would stop in the whole cluster, so all hosts refuse the same lists.
   * A vacant name counts if it is on the last accepted list, by which it is about to run again.
   */
  async check(list: Desired, settings: AnySettings): Promise<void> {
    if (settings.maxRemovals !== undefined) {
      const owned = await this.#takeTurn(async () => {
        const accepted = this.#memory.list ?? (await this.names.storedEntries());
        const { members, sessions } = await this.#membership.store.view();
        const live = new Set<string | null>(members.map(({ session }) => session));
        return [...sessions.keys()].filter((name) => live.has(sessions.get(name)!) || accepted?.has(name));
      }).then((names) => names.filter((name) => isOwnName(name, settings)));
      checkRemovals(owned.filter((name) => !list.has(name)).length, owned.length, settings);
    }
  }

  /** The entries that the hosts ran last, if they are stored. */
  storedEntries(): Promise<Map<string, unknown> | undefined> {
    return this.#takeTurn(() => this.names.storedEntries());
  }

  /** Reads the other hosts' changes. Resolves to false if they show that this host's list may be out of date. */
  async isListCurrent(): Promise<boolean> {
    if (this.#isListCurrent) await this.#takeTurn(() => this.#view(false));
    return this.#isListCurrent;
  }

  /** Stops the children of these listed names, or of all, that run without the right to. Resolves to their names. */
  async evict(list: Desired, supervisor: Engine, names?: readonly string[]): Promise<string[]> {
    const pool = new PoolView(supervisor);
    const { claims } = this.#membership.lease;
    const nameOf = (child: Child): string => child.name ?? child.knownId ?? '';
    const children = names?.flatMap((name) => pool.find(name, list.keyOf(name)) ?? []) ?? pool.children();
    const evicted = children.filter((child) => {
      const name = nameOf(child);
      return (
        list.has(name) &&
        !claims.get(name)?.children.includes(child) &&
        (!isPopulator(child.spec) || child.controller !== undefined)
      );
    });
    // The settings may now name another supervisor, and a name must not run under both.
    if (this.#supervisor !== supervisor) {
      for (const { children } of claims.values())
        evicted.push(...children.filter(({ state }) => state !== 'gone'));
    }
    this.#supervisor = supervisor;
    await Promise.all(evicted.map(async (child) => dismissAtOnce(child)));
    return evicted.map(nameOf);
  }

  /**
   * Gives and takes names, and resolves once those that were taken are done starting, and the others handed over.
   * `wasRead` says whether the list was read for this very call.
   */
  async rebalance(pass: Pass, wasRead: boolean): Promise<void> {
    const { edit, executor } = pass;
    const balancer = this.#balancer;
    const { shed, stopped, unstorableNames, arrivals } = await this.#takeTurn(async () => {
      await this.#membership.setTaking(this.names.wantsShare);
      const view = await this.#view(wasRead);
      const moves = await balancer.balance(view, this.#memory.list!, wasRead || this.#isListCurrent);
      return { ...moves, arrivals: await this.names.takeArrivals(pass, balancer.lease) };
    });

    const reported = new Set(
      shed.length + unstorableNames.length === 0 ? [] : edit.wishes.map(({ name }) => name),
    );
    edit.unchanged = Math.max(0, edit.unchanged - shed.filter((name) => !reported.has(name)).length);
    for (const name of shed) edit.note(name, 'stopped');
    for (const name of unstorableNames)
      if (!reported.has(name)) edit.note(name, 'failed', unstorableName(name));
    const start = async (): Promise<void> => {
      if (arrivals.length > 0) await this.evict(this.#memory.list!, pass.supervisor, arrivals);
      if (arrivals.length > 0) await pass.write({ names: arrivals, isRefill: edit.owner.loop!.isListStale });
      await executor.follow(edit);
      // If this fails, it is tried again at each renewal.
      await this.names.beforeHandover(balancer.lease.session).catch(doNothing);
    };
    const handOver = async (): Promise<void> => {
      for (let isOver = shed.length === 0; !isOver;) {
        isOver = await within(HANDOVER_INTERVAL, stopped);
        await this.#takeTurn(() => balancer.handOver(this.#memory.list!));
      }
    };
    await Promise.all([start(), handOver()]);
    // Reads its own changes back now, or they would be taken for part of another host's next change.
    if (arrivals.length + shed.length > 0) await this.isListCurrent().catch(doNothing);
  }

  async resign(): Promise<void> {
    const balancer = this.#balancer;
    await this.#membership.setTaking(false);
    await this.#takeTurn(() => balancer.resign());
  }

  /** Throws if the host has no lease. */
  get #balancer(): Balancer {
    const { lease } = this.#membership;
    if (this.#latestBalancer?.lease !== lease)
      this.#latestBalancer = new Balancer(this.#membership, lease, this.names);
    return this.#latestBalancer;
  }

  async #view(wasRead: boolean): Promise<ClusterView> {
    const { store } = this.#membership;
    const view = await store.view();
    this.#isListCurrent = store.rows.agreesWith(this.#memory.list!) && (wasRead || this.#isListCurrent);
    return view;
  }

  #takeTurn<T>(work: () => Promise<T>): Promise<T> {
    this.#inTurn++;
    return this.#turns.run(work).finally(() => this.#inTurn--);
  }
}

function unstorableName(name: string): PopulatorError {
  const rule = `A name in a cluster is well-formed text of at most ${LONGEST_NAME} bytes, with no NUL.`;
  const message = `PostgreSQL cannot store the name ${show(name)}. ${rule}`;
  return new PopulatorError('INVALID_DESIRED', message, { id: name });
}
