import { PopulatorError } from '../../../core/errors.js';
import { doNothing } from '../../../core/promises.js';
import { now, Timer, within } from '../../../core/time/clock.js';
import { pause } from '../../../core/time/pause.js';
import { messageOf, show } from '../../../text/describe.js';
import { type Claim, stoppedNames } from './claim.js';
import type { Identity } from '../cluster-settings.js';
import { needsTables } from '../store/added-tables.js';
import { batches, type ClusterState, ClusterStore } from '../store/cluster-store.js';
import { newSession } from '../store/session.js';
import { Lease } from './lease.js';
import { HANDOVER_INTERVAL, renewalInterval, timeouts } from './timing.js';

export interface MembershipListener {
  /** Once the tables are there, and before the other hosts see this one. */
  beforeJoin(): Promise<void> | undefined;
  /** After each renewal. `isNews` if the lease is a new one, or another host has come, gone or changed something. */
  onRenewal(isNews: boolean): void;
  /** The lease is lost, and the children of that many names are being stopped. */
  onLoss(error: PopulatorError, names: number): void;
  /** The names of a lost lease that the next one is to have again. */
  namesToKeep(): string[];
  /** Writes what the next holders of this session's names have to know. */
  beforeHandover(session: string): Promise<void>;
  /** Once for each fault, however long it lasts. */
  onTrouble(error: unknown): void;
}

/** Keeps a host in its cluster: it joins, renews, and after a lease is lost joins anew. It waits for no pass. */
export class Membership {
  readonly store: ClusterStore;
  /** What the latest renewal said of the other hosts. */
  others = '';
  /** The sessions of the other hosts that want their share. */
  otherTakers: string[] = [];
  readonly identity: Identity;
  readonly #listener: MembershipListener;
  readonly #left = new AbortController();
  #lease: Lease | undefined;
  #isTaking = false;
  #isLeaving = false;
  #othersRevisions = 0;
  #trouble: unknown;

  constructor(identity: Identity, listener: MembershipListener) {
    this.identity = identity;
    this.#listener = listener;
    this.store = new ClusterStore(identity);
  }

  /** Throws if this host has no good lease at the moment. */
  get lease(): Lease {
    if (this.#lease?.isGood()) return this.#lease;
    throw this.#noLease('has no lease');
  }

  get goodLease(): Lease | undefined {
    return this.hasLease ? this.#lease : undefined;
  }

  get hasLease(): boolean {
    return this.#lease?.isGood() ?? false;
  }

  get hasTimeLeft(): boolean {
    return this.#lease?.hasTimeLeft() ?? false;
  }

  get isTaking(): boolean {
    return this.#isTaking;
  }

  /** Also under a lease that is ending. */
  claimOf(name: string): Claim | undefined {
    return this.#lease?.claims.get(name);
  }

  async start(): Promise<void> {
    const timeout = timeouts(this.identity.lease).unhurried;
    await this.store.open(timeout);
    await this.store.checkFormat(timeout);
    const { storeEntries = false } = this.identity;
    // A pass creates the added tables. A host that makes no pass, such as a client, still reads their log of changes.
    const migration = await this.store.addTables(storeEntries);
    if (storeEntries && migration !== undefined) throw needsTables('storeEntries', migration);
    await this.#listener.beforeJoin();
    await this.#join(timeout);
    void this.#renewUntilLeft();
  }

  /** Says whether this host wants its share. If this write fails, the next renewal makes it. */
  async setTaking(isTaking: boolean): Promise<void> {
    if (isTaking === this.#isTaking || this.#isLeaving) return;
    this.#isTaking = isTaking;
    if (this.#lease?.isGood()) await this.#renew(this.#lease).catch(doNothing);
  }

  /** Ends a lease that the database no longer stands behind, and returns the error that says so. */
  forfeit(lease: Lease, why: string): PopulatorError {
    this.#trouble = why;
    lease.forfeit();
    return this.#noLease('has no lease');
  }

  /** Stops the children, and then hands their names over. It never rejects: a lease that is not given back runs out. */
  async leave(): Promise<void> {
    this.#isLeaving = true;
    this.#isTaking = false;
    const lease = this.#lease;
    lease?.end();
    if (lease !== undefined) void this.#handOverEarly(lease);
    await lease?.emptied;
    // Children that were killed in the middle of some I/O are mostly about to return.
    if (lease?.hasStopped === false) await pause(renewalInterval(lease.length), this.#left.signal);
    this.#left.abort();
    const timer = new Timer(timeouts(this.identity.lease).handover, () => this.store.close());
    if (lease !== undefined) await this.#handOver(lease).catch((error) => this.#noteTrouble(error));
    timer.cancel();
    this.store.close();
  }

  /** Resolves once the children have exited. */
  async killChildren(): Promise<void> {
    this.#lease?.kill();
    await this.#lease?.emptied;
  }

  async #renewUntilLeft(): Promise<void> {
    const { signal } = this.#left;
    const interval = renewalInterval(this.identity.lease);
    for (let began = now(); ;) {
      await pause(began + interval - now(), signal);
      if (signal.aborted) return;
      began = now();
      try {
        const lease = this.#lease;
        if (lease !== undefined && (lease.isGood() || this.#isLeaving)) await this.#renew(lease);
        else await this.#rejoin(lease);
        this.#trouble = undefined;
      } catch (error) {
        this.store.onFault();
        this.store.leases.onOutage();
        if (!signal.aborted) this.#noteTrouble(error);
      }
    }
  }

  async #join(timeout: number, earlier?: string): Promise<void> {
    if (this.#isLeaving) return;
    const session = newSession(this.identity.lease, this.identity.joinDelay);
    const sentAt = now();
    const state = await this.store.join(session, timeout, earlier);
    if (this.#isLeaving) return;
    this.#isTaking = false;
    this.#lease = new Lease(session, this.identity.lease, sentAt, () => this.#onLoss());
    this.#recordState(state, session);
  }

  async #rejoin(old: Lease | undefined): Promise<void> {
    const timeout = timeouts(this.identity.lease).work;
    old?.check();
    await old?.emptied;
    await this.store.checkFormat(timeout);
    if (this.#isLeaving) return;
    const kept = old?.hasStopped ? this.#listener.namesToKeep() : [];
    if (old !== undefined && kept.length === 0) {
      // The handover must work before the next join, or the names would be held for another lease, by
      // a session that runs none.
      await this.#handOver(old);
      this.#lease = undefined;
    }
    await this.#join(timeout, this.#lease?.session);
    try {
      if (kept.length > 0 && this.#lease !== old) await this.#takeOver(old!, kept);
    } finally {
      this.#listener.onRenewal(true);
    }
  }

  /** The names pass from one lease of this host to the next without being vacant, so no other host gets between. */
  async #takeOver(old: Lease, kept: string[]): Promise<void> {
    const lease = this.#lease!;
    for (const batch of batches(kept)) {
      const { names, token } = await this.store.claim(lease.session, batch, old.session);
      lease.hold(names, token);
    }
    await this.store.leave(old.session);
  }

  async #renew(lease: Lease): Promise<void> {
    const sentAt = now();
    const state = await this.store.renew(lease.session, this.#isTaking);
    if (state === undefined) return void this.forfeit(lease, 'the database has ended it');
    lease.extend(sentAt);
    if (lease.isGood()) this.#listener.onRenewal(this.#recordState(state, lease.session));
  }

  /** Returns whether another host has come, gone or changed something. */
  #recordState({ revision, members }: ClusterState, own: string): boolean {
    const others = JSON.stringify(members.filter(({ session }) => session !== own));
    const othersRevisions = revision - this.store.ownRevisions;
    const isNews = others !== this.others || othersRevisions !== this.#othersRevisions;
    this.others = others;
    this.otherTakers = members.flatMap(({ session, isTaking }) =>
      isTaking && session !== own ? session : [],
    );
    this.#othersRevisions = othersRevisions;
    return isNews;
  }

  async #handOver({ session, claims, lastToken, hasStopped }: Lease): Promise<void> {
    await this.#listener.beforeHandover(session).catch(doNothing);
    if (hasStopped) return this.store.leave(session);
    // The names of abandoned children that are still at work stay held until the lease runs out.
    await this.store.renew(session, false);
    await this.store.vacate(session, stoppedNames(claims), lastToken);
  }

  /** While some children are slow to stop, the names of the others need not wait. */
  async #handOverEarly(lease: Lease): Promise<void> {
    const { session, claims, lastToken } = lease;
    const left = new Map(claims);
    try {
      while (!(await within(HANDOVER_INTERVAL, lease.emptied))) {
        for (const batch of batches(stoppedNames(left))) {
          if (left.size === claims.size) await this.store.renew(session, false);
          await this.#listener.beforeHandover(session);
          await this.store.vacate(session, batch, lastToken);
          for (const name of batch) left.delete(name);
        }
      }
    } catch {
      // These names are left to the final handover, which reports a fault that lasts.
    }
  }

  #onLoss(): void {
    const error = this.#noLease('could not renew its lease, and stops its children');
    this.#listener.onLoss(error, this.#lease!.claims.size);
  }

  #noLease(what: string): PopulatorError {
    const { host, cluster } = this.identity;
    const cause = this.#trouble;
    const why = cause === undefined ? '' : ` (${messageOf(cause)})`;
    const message = `The host ${show(host)} of the cluster ${show(cluster)} ${what}${why}.`;
    return new PopulatorError('LEASE_LOST', message, cause instanceof Error ? { cause } : {});
  }

  #noteTrouble(error: unknown): void {
    if (messageOf(error) !== messageOf(this.#trouble)) this.#listener.onTrouble(error);
    this.#trouble = error;
  }
}
