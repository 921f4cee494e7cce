import { toSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { paced } from '../../core/time/pacing.js';
import type { AnySettings, Permits } from '../../populator/populator-settings.js';
import { isOwnName, notAsync } from '../../populator/reconcile/callbacks.js';
import { PassContext } from '../../populator/reconcile/context.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import { Pass, type PassOptions } from '../../populator/reconcile/pass.js';
import { checkRemovals, diff } from '../../populator/reconcile/plan.js';
import { PoolView } from '../../populator/reconcile/pool-view.js';
import { PlanExecutor } from '../../populator/rollout/plan-executor.js';
import type { BaseSupervisor } from '../../supervisor/base-supervisor.js';
import type { Child } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import { show } from '../../text/describe.js';
import { Balancer } from './balancer.js';
import { dismissAtOnce } from './lease/claim.js';
import type { ClusterSettings } from './cluster-settings.js';
import type { Lease } from './lease/lease.js';
import type { Membership } from './lease/membership.js';
import { LONGEST_NAME } from './store/tables.js';

/** What one round of work goes by. */
export interface Round {
  readonly settings: AnySettings;
  readonly supervisor: Engine;
  readonly list: Desired;
  readonly options: PassOptions;
}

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
      .filter((name) => isOwnName(name, settings));
    const stop = owned.filter((name) => !list.has(name));
    checkRemovals(stop.length, owned.length, settings);
  }

  /** An ordinary pass, whose list is the entries that this host holds. It tells `onPass` of it, so that it can be paused. */
  async applyList(round: Round, onPass: (pass: Pass) => void): Promise<PopulateReport> {
    const { settings, supervisor, list, options } = round;
    const evicted = await this.#evict(round, new PoolView(supervisor).children());
    let held: Desired | undefined;
    const isHeld = (name: string): boolean => {
      const claim = this.lease.claims.get(name);
      return claim !== undefined && !claim.isRevoked && !claim.isArriving;
    };
    const ofHeld: AnySettings = {
      ...this.#withPermits(settings),
      supervisor: supervisor.pid as BaseSupervisor,
      owns: (name) => (held!.has(name) || !list.has(name)) && (settings.owns?.(name) ?? true),
    };
    const scope = options.scopeIn?.(list);
    const pass = new Pass(ofHeld, supervisor.scope.names, {
      ...options,
      onList: undefined,
      list: () => (held = list.only([...this.lease.claims.keys()].filter(isHeld))),
      scopeIn: (part) => ({
        ...scope,
        restart: scope?.restart && new Set([...scope.restart].filter((name) => part.has(name))),
      }),
    });
    onPass(pass);
    const report = await pass.run();
    return { ...report, stopped: [...evicted, ...report.stopped] };
  }

  /** Gives up and takes names. It may run beside `applyList`, and its slow starts hold up no later call. */
  async rebalance(round: Round, isFresh: boolean): Promise<PopulateReport> {
    const { settings, supervisor, list, options } = round;
    const { claimed, shed, unfit } = await this.#turns.run(async () => {
      await this.#membership.setTaking(true);
      return this.#balancer.balance(list, isFresh);
    });
    const arrivals = claimed.flatMap((name) => this.lease.claims.get(name) ?? []);
    try {
      const context = new PassContext(
        this.#withPermits(settings),
        supervisor,
        options.listener,
        options.earlierTable,
      );
      await this.#evict(
        round,
        claimed.flatMap((name) => context.pool.find(name, list.keyOf(name)) ?? []),
      );
      // What was known of a name under an earlier claim no longer holds, its token least of all.
      for (const name of [...shed, ...claimed]) context.table.forget(name);
      const entries = list.only(claimed);
      const plan = await paced(diff(entries, context, { only: 'missing' }));
      const report = await new PlanExecutor(context, entries, { signal: options.signal }).run(plan);
      return { ...report, stopped: shed, failed: [...report.failed, ...unfit.map(unfitName)] };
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
      return (
        list.has(name) &&
        !claims.get(name)?.children.includes(child) &&
        (!child.spec.kind.isPopulator || child.controller !== undefined)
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

  /** The user's settings, for children that run only under a claim. The token is no part of the version. */
  #withPermits(settings: AnySettings): AnySettings {
    const { childSpec, opts } = settings as ClusterSettings<unknown, unknown>;
    const { lease } = this;
    const permits: Permits = {
      guardOf(name) {
        const claim = lease.claims.get(name);
        return claim !== undefined && !claim.isRevoked && lease.isGood() ? claim.admits : undefined;
      },
      specFor(name, entry) {
        const spec = notAsync('childSpec', childSpec(entry, opts, { token: lease.claims.get(name)!.token }));
        return lease.admit(name, toSpec('childSpec', spec));
      },
    };
    return { ...settings, maxRemovals: undefined, permits };
  }
}

function unfitName(name: string): PopulateReport['failed'][number] {
  const rule = `A name in a cluster is well-formed text of at most ${LONGEST_NAME} bytes, with no NUL.`;
  const message = `PostgreSQL cannot store the name ${show(name)}. ${rule}`;
  return { name, error: new PopulatorError('INVALID_DESIRED', message, { id: name }) };
}
