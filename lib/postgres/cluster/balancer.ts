import { now } from '../../core/time/clock.js';
import { forEachLimited, paced } from '../../core/time/pacing.js';
import type { Desired } from '../../populator/reconcile/desired.js';
import { type Claim, quietNames } from './lease/claim.js';
import type { Lease } from './lease/lease.js';
import type { Membership } from './lease/membership.js';
import { diffOwnership, type OwnershipDiff } from './ownership-diff.js';
import { pick, type Share, shareOf } from './shares.js';

/** Names for each transaction. A renewal, and the other hosts, wait for one at most. */
const BATCH = 2000;

export interface Moves {
  /** Now held, and not yet started. */
  readonly claimed: string[];
  /** Stopped, for other hosts to take. */
  readonly shed: string[];
  readonly unfit: string[];
}

/** Brings the names of one lease to the host's share of the list. It stops children, but starts none. */
export class Balancer {
  readonly lease: Lease;
  readonly #membership: Membership;
  /** Claims that were revoked, and wait for their children to be quiet. */
  readonly #leaving = new Map<string, Claim>();
  /** Free names that were left to other hosts, and since when. */
  #leftovers = new Map<string, number>();
  #takers = '';
  /** A host whose list differs for good never takes its share, so it is offered that ever more rarely. */
  #rescues = 0;
  #calmUntil = -Infinity;
  #dueAt = Infinity;

  constructor(membership: Membership, lease: Lease) {
    this.#membership = membership;
    this.lease = lease;
  }

  /** Whether there is something to do that no other host will give word of. */
  get isDue(): boolean {
    return now() >= this.#dueAt || quietNames(this.#leaving).length > 0;
  }

  /** Calls must not overlap. `isFresh` says whether the list was read for this very call. */
  async balance(list: Desired, isFresh: boolean): Promise<Moves> {
    const { store, others } = this.#membership;
    const { session, claims } = this.lease;
    this.#dueAt = Infinity;
    for (const [name, claim] of claims) {
      if (!list.has(name) && claim.isEmpty) void this.#revoke(name);
    }
    this.#dropQuiet();

    const view = await store.view();
    const diff = await paced(diffOwnership(view, list, isFresh, this.lease));
    if (diff.unbacked > 0) {
      throw this.#membership.forfeit(this.lease, 'the database has lost some of its rows');
    }
    const share = shareOf(diff.takers.indexOf(session), diff.loads, diff.free.length);
    const shed = this.#surplus(list, diff, share);
    await this.#stop(shed);
    const spare = [...diff.spare, ...this.#dropQuiet()];
    await this.#release(spare, list, view.revision);

    const { wanted, hasNewLeftovers } = this.#choose(diff.free, share);
    const claimed = await this.#claim(wanted, others);
    for (const name of claimed) this.#leftovers.delete(name);
    for (const since of this.#leftovers.values()) this.#lookAgainAt(since + this.#grace);
    if (wanted.length === 0 && hasNewLeftovers && diff.unknown > 0) await store.alert();
    return { claimed, shed, unfit: diff.unfit };
  }

  /** Gives every name up, for a host that cannot run any. */
  async resign(): Promise<void> {
    const { session, claims, lastToken } = this.lease;
    this.#dueAt = Infinity;
    await this.#stop([...claims.keys()]);
    for (const batch of batches(quietNames(this.#leaving))) {
      await this.#membership.store.vacate(session, batch, lastToken);
      for (const name of batch) this.#drop(name);
    }
  }

  /** How long a free name is left to the host whose share it is. */
  get #grace(): number {
    return this.lease.length / 2;
  }

  #surplus(list: Desired, { takers }: OwnershipDiff, { quota, isSkewed }: Share): string[] {
    const hasNewTakers = takers.join() !== this.#takers;
    this.#takers = takers.join();
    if (hasNewTakers) [this.#rescues, this.#calmUntil] = [0, -Infinity];
    if (!(hasNewTakers || isSkewed)) return [];
    if (now() < this.#calmUntil) {
      this.#lookAgainAt(this.#calmUntil);
      return [];
    }
    const kept = [...this.lease.claims.keys()].filter((name) => list.has(name) && !this.#leaving.has(name));
    return pick(kept, 0, kept.length - quota);
  }

  /** This host's share of the free names, and those that no other host has taken in time. */
  #choose(free: string[], { skip, take }: Share): { wanted: string[]; hasNewLeftovers: boolean } {
    const time = now();
    const before = this.#leftovers;
    const own = new Set(pick(free, skip, take));
    const wanted = free.filter((name) => own.has(name) || time - (before.get(name) ?? time) >= this.#grace);
    if (wanted.length > own.size) this.#calmUntil = time + this.lease.length * 2 ** this.#rescues++;
    this.#leftovers = new Map(free.map((name) => [name, before.get(name) ?? time]));
    return { wanted, hasNewLeftovers: free.some((name) => !before.has(name)) };
  }

  async #release(names: string[], list: Desired, revision: number): Promise<void> {
    const { store } = this.#membership;
    const { session } = this.lease;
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

  #stop(names: string[]): Promise<void> {
    return forEachLimited(
      names,
      Infinity,
      () => true,
      async (name) => void (await this.#revoke(name)),
    );
  }

  #revoke(name: string): Promise<unknown> | void {
    const claim = this.lease.claims.get(name)!;
    this.#leaving.set(name, claim);
    return claim.revoke();
  }

  /** From here on their rows are strays, so a release that fails is made again, and no token is used twice. */
  #dropQuiet(): string[] {
    const quiet = quietNames(this.#leaving);
    for (const name of quiet) this.#drop(name);
    return quiet;
  }

  #drop(name: string): void {
    this.#leaving.delete(name);
    this.lease.claims.delete(name);
  }
}

function* batches(names: string[]): Generator<string[]> {
  for (let from = 0; from < names.length; from += BATCH) yield names.slice(from, from + BATCH);
}
