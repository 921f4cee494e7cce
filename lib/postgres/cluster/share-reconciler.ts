import { toSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { SerialQueue } from '../../core/serial-queue.js';
import type { AnySettings } from '../../populator/populator-settings.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import { Pass } from '../../populator/reconcile/pass.js';
import { PlanExecutor } from '../../populator/reconcile/plan-executor.js';
import { checkRemovals, noChanges, notAsync, versionOf } from '../../populator/reconcile/plan.js';
import { PoolView } from '../../populator/reconcile/pool-view.js';
import { callbackFailed } from '../../populator/refusal.js';
import type { BaseSupervisor } from '../../supervisor/base-supervisor.js';
import type { Child } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { show } from '../../text/describe.js';
import { Balancer } from './balancer.js';
import { dismiss } from './claim.js';
import type { ClusterSettings } from './cluster-settings.js';
import type { Lease } from './lease.js';
import type { Membership } from './membership.js';
import { LONGEST_NAME } from './tables.js';

/** What one round of work goes by. */
export interface Round {
  readonly settings: AnySettings;
  readonly supervisor: Engine;
  readonly list: Desired;
  readonly signal: AbortSignal;
}

/** Calls off the start of a name that was lost since it was planned. That is no failure of the entry. */
const NOT_HELD = new PopulatorError('LEASE_LOST', 'This host no longer holds the name.');

/** Runs the children of one lease: it applies the list to the names that are held, and moves names to and fro. */
export class ShareReconciler {
  readonly lease: Lease;
  readonly #membership: Membership;
  readonly #balancer: Balancer;
  readonly #turns = new SerialQueue();
  #supervisor: Engine | undefined;

  constructor(membership: Membership) {
    this.lease = membership.lease;
    this.#membership = membership;
    this.#balancer = new Balancer(membership, this.lease);
  }

  get isDue(): boolean {
    return this.#balancer.isDue || (this.#supervisor?.alive === false && this.lease.claims.size > 0);
  }

  /**
   * `maxRemovals` counts what the list would stop in the whole cluster, so all hosts refuse the same lists.
   * A vacant name counts if it is on the `accepted` list, by which it is about to run again.
   */
  async checkRemovals({ settings, list }: Round, accepted: Desired | undefined): Promise<void> {
    if (settings.maxRemovals === undefined) return;
    const { members, groups } = await this.#membership.store.view();
    const owned = groups
      .flatMap(({ session, names }) => {
        const isHeld = members.some((member) => member.session === session);
        return isHeld ? names : names.filter((name) => accepted?.has(name));
      })
      .filter((name) => mayStop(name, settings));
    const stop = owned.filter((name) => !list.has(name));
    checkRemovals({ ...noChanges(), stop: stop as never[], owned: owned.length }, settings);
  }

  /** An ordinary pass, whose list is the entries that this host holds. */
  async applyList(round: Round): Promise<PopulateReport> {
    const { settings, supervisor, list, signal } = round;
    const evicted = await this.#evict(round, new PoolView(supervisor).children());
    const names = new Set<string>();
    const ofHeld: AnySettings = {
      ...this.#byName(round),
      supervisor: supervisor.pid as BaseSupervisor,
      desiredChildren: () => {
        for (const [name, { isRevoked, isArriving }] of this.lease.claims) {
          if (!isRevoked && !isArriving && list.has(name)) names.add(name);
        }
        return names;
      },
      owns: (name) => (names.has(name) || !list.has(name)) && (settings.owns?.(name) ?? true),
    };
    const report = await new Pass(ofHeld, supervisor.scope.names, signal).run();
    return { ...report, stopped: [...evicted, ...report.stopped], failed: failuresOf(report) };
  }

  /** Gives up and takes names. It may run beside `applyList`, and its slow starts hold up no later call. */
  async rebalance(round: Round, isFresh: boolean): Promise<PopulateReport> {
    const { supervisor, list, signal } = round;
    const { claimed, shed, unfit } = await this.#turns.run(async () => {
      await this.#membership.setTaking(true);
      return this.#balancer.balance(list, isFresh);
    });
    const arrivals = claimed.flatMap((name) => this.lease.claims.get(name) ?? []);
    try {
      const pool = new PoolView(supervisor);
      const namesakes = claimed.flatMap((name) => pool.find(name) ?? []);
      await this.#evict(round, namesakes);
      const entries = new Map(claimed.map((name) => [name, name]));
      const starts = new PlanExecutor(pool, entries, this.#byName(round), signal);
      const report = await starts.run({ ...noChanges(), start: claimed });
      return { ...report, stopped: shed, failed: [...failuresOf(report), ...unfit.map(unfitName)] };
    } finally {
      for (const claim of arrivals) claim.isArriving = false;
    }
  }

  async resign(): Promise<void> {
    await this.#membership.setTaking(false);
    await this.#turns.run(() => this.#balancer.resign());
  }

  /** Stops each child of a listed name that is not the claim's own, and so runs without the right to. */
  async #evict({ supervisor, list }: Round, children: Child[]): Promise<string[]> {
    if (!supervisor.isOpen) throw supervisor.notAlive();
    const { claims } = this.lease;
    const nameOf = (child: Child): string => child.name ?? child.knownId ?? '';
    const evicted = children.filter((child) => {
      const name = nameOf(child);
      return list.has(name) && claims.get(name)?.child !== child && !child.spec.kind.isPopulator;
    });
    // The settings may now name another supervisor, and a name must not run under both.
    if (this.#supervisor !== supervisor) {
      for (const { child, isEmpty } of claims.values()) if (!isEmpty) evicted.push(child!);
    }
    this.#supervisor = supervisor;
    await Promise.all(evicted.map(async (child) => dismiss(child)));
    return evicted.map(nameOf);
  }

  /** The user's settings, for a pass whose entries are bare names. The token is no part of the version. */
  #byName({ settings, list }: Round): AnySettings {
    const { childSpec } = settings as ClusterSettings<unknown, unknown>;
    return {
      ...settings,
      key: undefined,
      maxRemovals: undefined,
      version: (name) => versionOf(list.get(name as string), settings),
      guardOf: (name) => this.lease.claims.get(name)?.admits,
      childSpec: (entry, opts) => {
        const name = entry as string;
        const claim = this.lease.claims.get(name);
        if (claim === undefined || claim.isRevoked || !this.lease.isGood()) throw NOT_HELD;
        const spec = notAsync('childSpec', childSpec(list.get(name), opts, { token: claim.token }));
        return this.lease.admit(name, toSpec('childSpec', spec));
      },
    };
  }
}

function failuresOf({ failed }: PopulateReport): PopulateReport['failed'] {
  return failed.filter(({ error }) => error !== NOT_HELD);
}

function mayStop(name: string, { owns }: AnySettings): boolean {
  try {
    return owns === undefined || notAsync('owns', owns(name));
  } catch (error) {
    throw callbackFailed('owns', name, error);
  }
}

function unfitName(name: string): PopulateReport['failed'][number] {
  const rule = `A name in a cluster is well-formed text of at most ${LONGEST_NAME} bytes, with no NUL.`;
  const message = `PostgreSQL cannot store the name ${show(name)}. ${rule}`;
  return { name, error: new PopulatorError('INVALID_DESIRED', message, { id: name }) };
}
