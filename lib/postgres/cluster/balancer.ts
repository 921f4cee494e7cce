import { now, within } from '../../core/time/clock.js';
import { paced, type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import { type Claim, stoppedNames } from './lease/claim.js';
import type { Lease } from './lease/lease.js';
import type { Membership } from './lease/membership.js';
import { HANDOVER_INTERVAL, renewalInterval } from './lease/timing.js';
import { diffOwnership, type NameSet, type OwnershipDiff } from './ownership-diff.js';
import { pick, type Allocation, shareOf } from './shares.js';
import { batches, type ClusterView } from './store/cluster-store.js';
import { isLegacy } from './store/session.js';
import { Survey } from './survey.js';

export interface Moves {
  /** The names that were told to stop, for other hosts to take. */
  readonly shed: string[];
  /** Resolves once all of those have stopped. */
  readonly stopped: Promise<unknown>;
  readonly unstorableNames: string[];
}

/** What the balancer needs to know of the children, and to tell of them. */
export interface Holdings {
  /** False for a name whose version would be lost on the way, or that has yet to show that it runs here. */
  isMovable(name: string): boolean;
  /** The names that cannot start here, and are for other hosts to try. */
  namesToGiveBack(): string[];
  onStopped(name: string): void;
  beforeHandover(session: string): Promise<void>;
}

/** Brings the names of one lease to the host's share of the list. It stops children, but starts none. */
export class Balancer {
  readonly lease: Lease;
  readonly #membership: Membership;
  readonly #holdings: Holdings;
  /** Claims that were revoked, and wait for their children to stop. */
  readonly #leaving = new Map<string, Claim>();
  /** Free names that were left to other hosts, and since when. */
  #leftToOthers = new Map<string, number>();
  /** The hosts among which the names were last made even. */
  #takers = '';
  /** For a claim, the hosts of release 0.1 that left the name free. Such hosts cannot be asked what they list. */
  readonly #declinedByLegacy = new WeakMap<Claim, string[]>();
  /** How often this host took over names that another left free. Each time doubles the wait for the next rebalance. */
  #takeovers = 0;
  #noRebalanceUntil = -Infinity;
  #dueAt = Infinity;

  constructor(membership: Membership, lease: Lease, holdings: Holdings) {
    this.#holdings = holdings;
    this.#membership = membership;
    this.lease = lease;
  }

  /** Whether a balance is due even without news from another host. */
  get isDue(): boolean {
    return now() >= this.#dueAt || stoppedNames(this.#leaving).length > 0;
  }

  /** Calls must not overlap. `isFresh` says whether the list is known to be up to date. */
  async balance(view: ClusterView, list: Desired, isFresh: boolean): Promise<Moves> {
    const { store, others } = this.#membership;
    const { session, claims, lastToken } = this.lease;
    this.#dueAt = Infinity;
    for (const [name, claim] of claims) {
      if (!list.has(name) && claim.isEmpty) void this.#revoke(name);
    }
    this.#dropStopped();

    const survey = new Survey(view, session);
    const unlisted = await paced(store.rows.unlistedIn(list));
    const diff = await paced(diffOwnership(view, survey, list, unlisted, isFresh, this.lease));
    if (diff.claimsWithoutRow > 0) {
      throw this.#membership.forfeit(this.lease, 'the database has lost some of its rows');
    }
    // Any host may take a name that is shed, so none is shed while some host is within its `joinDelay`.
    const newcomers = view.members.filter(({ isNew }) => isNew).map((each) => each.session);
    const mayShed =
      this.#membership.isTaking &&
      !survey.takers.some((each) => each !== session && newcomers.includes(each));
    const { surplus, canEvenOut } = mayShed
      ? this.#surplus(survey.takers, diff.sets)
      : { surplus: [], canEvenOut: false };
    const isAsking = surplus.length > 0 && !survey.isAnswered(lastToken);
    const givenBack = this.#holdings
      .namesToGiveBack()
      .filter((name) => claims.get(name)?.isRevoked === false);
    const shed = [...new Set([...(isAsking ? [] : surplus), ...givenBack])];
    if (!isAsking && canEvenOut) this.#takers = survey.takers.join();
    const stopped = Promise.all(await paced(this.#stop(shed)));
    if (shed.length > 0) await within(HANDOVER_INTERVAL, stopped);
    await this.#release([...diff.toRelease, ...this.#dropStopped()], list, view.revision);
    await store.changeNote(session, survey.own, survey.nextNote(diff.unlisted, isAsking, lastToken));

    const { wanted, takenOver, hasLeftNewNames } = this.#choose(
      diff,
      store.leases.hasSeenHostDie ? newcomers : [],
    );
    const claimed = await this.#claim(wanted, others);
    const legacy = survey.takers.filter(isLegacy);
    for (const name of claimed) {
      this.#leftToOthers.delete(name);
      claims.get(name)!.isFirst = diff.unknown.has(name);
      const wasDeclined = legacy.length > 0 && (takenOver.has(name) || diff.unknown.has(name));
      if (wasDeclined) this.#declinedByLegacy.set(claims.get(name)!, legacy);
    }
    for (const since of this.#leftToOthers.values()) this.#lookAgainAt(since + this.#grace);
    // An answer holds only for the names that were claimed before the question.
    if (isAsking && claimed.length > 0) this.#lookAgainAt(now());
    // A claim deletes expired leases by itself.
    if (wanted.length === 0) await store.reap();
    if (wanted.length === 0 && hasLeftNewNames && diff.unknown.size > 0) await store.alert([...diff.unknown]);
    return { shed, stopped, unstorableNames: diff.unstorableNames };
  }

  /** Releases the names whose children have stopped since. It must not overlap with `balance`. */
  async handOver(list: Desired): Promise<void> {
    await this.#release(this.#dropStopped(), list, this.lease.lastToken);
  }

  /** Gives every name up, for a host that cannot run any. */
  async resign(): Promise<void> {
    const { session, claims, lastToken } = this.lease;
    this.#dueAt = Infinity;
    await Promise.all(await paced(this.#stop([...claims.keys()])));
    await this.#holdings.beforeHandover(session);
    for (const batch of batches(stoppedNames(this.#leaving))) {
      await this.#membership.store.vacate(session, batch, lastToken);
      for (const name of batch) this.#drop(name);
    }
  }

  /** How long a free name is left to the host whose share it is. */
  get #grace(): number {
    return this.lease.length / 2;
  }

  #shareOf({ takers, loads, free }: NameSet): Allocation {
    return shareOf(takers.indexOf(this.lease.session), loads, free.length);
  }

  /** The names that should move to other hosts, as far as is known of their lists. */
  #surplus(takers: string[], sets: NameSet[]): { surplus: string[]; canEvenOut: boolean } {
    let canEvenOut = true;
    const hasNewTakers = takers.join() !== this.#takers;
    if (hasNewTakers) [this.#takeovers, this.#noRebalanceUntil] = [0, -Infinity];
    const surplus = sets.flatMap((set) => {
      const { quota, isSkewed } = this.#shareOf(set);
      if (!(hasNewTakers || isSkewed)) return [];
      const shared = set.held.filter((name) => !this.#leaving.has(name) && !this.#isUnwanted(name, set));
      const movable = shared.length > quota ? shared.filter((name) => this.#holdings.isMovable(name)) : [];
      canEvenOut &&= movable.length >= shared.length - quota;
      return pick(movable, 0, shared.length - quota);
    });
    if (surplus.length === 0 || now() >= this.#noRebalanceUntil) return { surplus, canEvenOut };
    this.#lookAgainAt(this.#noRebalanceUntil);
    return { surplus: [], canEvenOut };
  }

  #isUnwanted(name: string, { takers }: NameSet): boolean {
    const declinedByLegacy = this.#declinedByLegacy.get(this.lease.claims.get(name)!);
    return (
      declinedByLegacy !== undefined &&
      takers.every((each) => each === this.lease.session || declinedByLegacy.includes(each))
    );
  }

  /** `suspectHosts` are new since a host died. One may be that host, about to die again, so the others choose first. */
  #shareOfFree(set: NameSet, suspectHosts: string[]): string[] {
    const { session, length } = this.lease;
    if (suspectHosts.includes(session) && set.takers.length > 1 && set.free.length > 0) {
      const turnAt = (this.#leftToOthers.get(set.free[0]!) ?? now()) + 3 * renewalInterval(length);
      if (now() < turnAt) return (this.#lookAgainAt(turnAt), []);
    }
    const counts = (_: unknown, at: number): boolean =>
      suspectHosts.includes(session) || !suspectHosts.includes(set.takers[at]!);
    const { skip, take } = this.#shareOf({
      ...set,
      takers: set.takers.filter(counts),
      loads: set.loads.filter(counts),
    });
    // A host that wants no share leaves the names to the others, where there are any.
    return this.#membership.isTaking || set.takers.length === 1 ? pick(set.free, skip, take) : [];
  }

  /** This host's share of the free names, and the names `takenOver` because no other host has claimed them in time. */
  #choose(
    { sets, free, unknown }: OwnershipDiff,
    suspectHosts: string[],
  ): {
    wanted: string[];
    takenOver: Set<string>;
    hasLeftNewNames: boolean;
  } {
    const time = now();
    const before = this.#leftToOthers;
    const own = new Set(sets.flatMap((set) => this.#shareOfFree(set, suspectHosts)));
    const takenOver = new Set(
      free.filter((name) => !own.has(name) && time - (before.get(name) ?? time) >= this.#grace),
    );
    // A name without a row was never offered: most likely the others just do not list it.
    if ([...takenOver].some((name) => !unknown.has(name))) {
      this.#noRebalanceUntil = time + this.lease.length * 2 ** this.#takeovers++;
    }
    this.#leftToOthers = new Map(free.map((name) => [name, before.get(name) ?? time]));
    const wanted = free.filter((name) => own.has(name) || takenOver.has(name));
    return { wanted, takenOver, hasLeftNewNames: free.some((name) => !before.has(name)) };
  }

  async #release(names: string[], list: Desired, revision: number): Promise<void> {
    const { store } = this.#membership;
    const { session } = this.lease;
    if (names.length > 0) await this.#holdings.beforeHandover(session);
    for (const batch of batches(names.filter((name) => list.has(name)))) {
      const count = await store.vacate(session, batch, revision);
      // They may be this host's to take again. Those whose rows were locked are tried later.
      this.#lookAgainAt(now() + (count > 0 ? 0 : this.#grace));
    }
    for (const batch of batches(names.filter((name) => !list.has(name)))) {
      await store.remove(session, batch, revision);
    }
  }

  /** `others` is how the other hosts stood when the names were chosen. */
  async #claim(wanted: string[], others: string): Promise<string[]> {
    const claimed: string[] = [];
    try {
      for (const batch of batches(wanted)) {
        const { names, token } = await this.#membership.store.claim(this.lease.session, batch);
        this.lease.hold(names, token);
        claimed.push(...names);
        // Of hosts that start together the first would otherwise take all, only to give most of it back.
        if (this.#membership.others !== others || !this.lease.isGood()) break;
      }
    } catch (error) {
      if (claimed.length === 0) throw error;
      // What was won has to be started. A fault that lasts is met again on the next try.
      this.#lookAgainAt(now());
    }
    return claimed;
  }

  #lookAgainAt(time: number): void {
    this.#dueAt = Math.min(this.#dueAt, time);
  }

  *#stop(names: string[]): Pausable<Promise<unknown>[]> {
    const stops: Promise<unknown>[] = [];
    for (const [at, name] of names.entries()) {
      const stop = this.#revoke(name);
      if (stop === undefined) this.#holdings.onStopped(name);
      else stops.push(stop.then(() => this.#holdings.onStopped(name)));
      if (at % STRIDE === STRIDE - 1) yield;
    }
    return stops;
  }

  #revoke(name: string): Promise<unknown> | void {
    const claim = this.lease.claims.get(name)!;
    this.#leaving.set(name, claim);
    return claim.revoke();
  }

  /** Their rows now have no claim, so the next balance repeats a release that fails, and no token is used twice. */
  #dropStopped(): string[] {
    const names = stoppedNames(this.#leaving);
    for (const name of names) this.#drop(name);
    return names;
  }

  #drop(name: string): void {
    this.#leaving.delete(name);
    this.lease.claims.delete(name);
  }
}
