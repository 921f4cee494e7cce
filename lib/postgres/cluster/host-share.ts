import { type Spec, toSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { SerialQueue } from '../../core/serial-queue.js';
import type { AnySettings } from '../../populator/populator-settings.js';
import { isOwnName, notAsync } from '../../populator/reconcile/callbacks.js';
import { checkRemovals } from '../../populator/reconcile/compare.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import type { Pass } from '../../populator/reconcile/pass.js';
import { PoolView } from '../../populator/reconcile/pool-view.js';
import type { Share } from '../../populator/reconcile/share.js';
import type { Child, Controller } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { show } from '../../text/describe.js';
import { Balancer } from './balancer.js';
import type { ClusterSettings } from './cluster-settings.js';
import { dismissAtOnce } from './lease/claim.js';
import type { Membership } from './lease/membership.js';
import { LONGEST_NAME } from './store/tables.js';

const REFUSE = (): boolean => false;

/** The part of a cluster's list that this host runs, under one lease after another. */
export class HostShare implements Share {
  readonly #membership: Membership;
  readonly #turns = new SerialQueue();
  #latestBalancer: Balancer | undefined;
  #supervisor: Engine | undefined;

  constructor(membership: Membership) {
    this.#membership = membership;
  }

  /** Whether there is something to do that no other host will give word of. */
  get isDue(): boolean {
    const balancer = this.#balancer;
    return balancer.isDue || (this.#supervisor?.alive === false && balancer.lease.claims.size > 0);
  }

  holds(name: string): boolean {
    const claim = this.#membership.hasLease ? this.#membership.lease.claims.get(name) : undefined;
    return claim !== undefined && !claim.isRevoked && !claim.isArriving;
  }

  guardOf(name: string): Controller['mayStart'] {
    return this.#membership.lease.claims.get(name)?.admits ?? REFUSE;
  }

  /** The token is no part of the version. */
  specFor(name: string, entry: unknown, settings: AnySettings): Spec {
    const { childSpec, opts } = settings as ClusterSettings<unknown, unknown>;
    const { lease } = this.#membership;
    const spec = notAsync('childSpec', childSpec(entry, opts, { token: lease.claims.get(name)!.token }));
    return lease.admit(name, toSpec('childSpec', spec));
  }

  /**
   * `maxRemovals` counts what the list would stop in the whole cluster, so all hosts refuse the same lists.
   * A vacant name counts if it is on the `accepted` list, by which it is about to run again.
   */
  async check(list: Desired, settings: AnySettings, accepted: Desired | undefined): Promise<void> {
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

  /** Gives and takes names, and has the pass start those that were taken. */
  async rebalance(pass: Pass, latestList: () => Desired, isFresh: boolean): Promise<void> {
    const { edit, executor } = pass;
    const balancer = this.#balancer;
    const { claimed, shed, unfit } = await this.#turns.run(async () => {
      await this.#membership.setTaking(true);
      return balancer.balance(latestList(), isFresh);
    });
    // What was known of a name under an earlier claim no longer holds, its token least of all.
    for (const record of [...shed, ...claimed].flatMap((name) => executor.table.records.get(name) ?? []))
      executor.forget(record);
    for (const claim of claimed.flatMap((name) => balancer.lease.claims.get(name) ?? []))
      claim.isArriving = false;

    const reported = new Set(shed.length + unfit.length === 0 ? [] : edit.wishes.map(({ name }) => name));
    edit.unchanged = Math.max(0, edit.unchanged - shed.filter((name) => !reported.has(name)).length);
    for (const name of shed) edit.note(name, 'stopped');
    for (const name of unfit) if (!reported.has(name)) edit.note(name, 'failed', unstorableName(name));
    if (claimed.length === 0) return;
    await this.evict(latestList(), pass.supervisor, claimed);
    await pass.write({ names: claimed });
  }

  async resign(): Promise<void> {
    const balancer = this.#balancer;
    await this.#membership.setTaking(false);
    await this.#turns.run(() => balancer.resign());
  }

  /** Throws if the host has no lease. */
  get #balancer(): Balancer {
    const { lease } = this.#membership;
    if (this.#latestBalancer?.lease !== lease) this.#latestBalancer = new Balancer(this.#membership, lease);
    return this.#latestBalancer;
  }
}

function unstorableName(name: string): PopulatorError {
  const rule = `A name in a cluster is well-formed text of at most ${LONGEST_NAME} bytes, with no NUL.`;
  const message = `PostgreSQL cannot store the name ${show(name)}. ${rule}`;
  return new PopulatorError('INVALID_DESIRED', message, { id: name });
}
