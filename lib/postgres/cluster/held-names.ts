import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { paced, type Pausable, STRIDE } from '../../core/time/pacing.js';
import { versionFor } from '../../populator/reconcile/compare.js';
import type { Memory, Pass } from '../../populator/reconcile/pass.js';
import type { EntryOwner } from '../../populator/rollout/owner.js';
import type { EntryRecord, Version } from '../../populator/rollout/record.js';
import { messageOf, show } from '../../text/describe.js';
import type { Holdings } from './balancer.js';
import { FailedStarts } from './failed-starts.js';
import type { Lease } from './lease/lease.js';
import type { Membership } from './lease/membership.js';
import { StoredEntries, unusable } from './stored-entries.js';

const MOST_NAMES_SHOWN = 10;

/** What comes and goes with a name: the version to fall back on, and whether it has ever run. */
export class HeldNames implements Holdings {
  readonly #membership: Membership;
  readonly #owner: EntryOwner;
  readonly #memory: Memory;
  readonly #report: Life['report'];
  readonly #entries: StoredEntries | undefined;
  readonly #failedStarts: FailedStarts;
  readonly #writes = new SerialQueue();
  /** What ran when the lease was lost, until the next lease has its names. */
  readonly #lost = new Map<string, { version: Version; wasBehind: boolean }>();
  #toGiveBack: string[] = [];
  #lease: Lease | undefined;

  constructor(membership: Membership, owner: EntryOwner, memory: Memory, report: Life['report']) {
    this.#membership = membership;
    this.#owner = owner;
    this.#memory = memory;
    this.#report = report;
    const onError = (error: PopulatorError): void => report('cannot store an entry', error);
    this.#entries = membership.identity.storeEntries ? new StoredEntries(membership, onError) : undefined;
    this.#failedStarts = new FailedStarts(membership);
  }

  get isDue(): boolean {
    return this.#toGiveBack.length > 0;
  }

  get wantsShare(): boolean {
    return !this.#failedStarts.isBackingOff;
  }

  /** The names to take back after an outage. A paused host keeps only names whose version no other host could run. */
  get remembered(): string[] {
    const names = [...this.#lost.keys()];
    if (!this.#owner.settings.stationary) return names;
    return this.#entries === undefined ? names.filter((name) => this.#lost.get(name)!.wasBehind) : [];
  }

  storedEntries(): Promise<Map<string, unknown> | undefined> {
    return Promise.resolve(this.#entries?.read());
  }

  isMovable(name: string): boolean {
    if (this.#failedStarts.mustStay(name)) return false;
    return this.#entries !== undefined || !isBehind(this.#records.get(name));
  }

  namesToGiveBack(): string[] {
    return this.#toGiveBack.splice(0);
  }

  onChange(name: string): void {
    const record = this.#records.get(name);
    if (record === undefined) return this.#failedStarts.forget(name);
    this.#entries?.onChange(record);
    this.#failedStarts.onChange(record, this.#entries !== undefined);
  }

  onRenewal(): void {
    const { lease, otherTakers } = this.#membership;
    const hasTakers = otherTakers.length > 0 && !this.#owner.settings.stationary;
    this.#failedStarts.noteProven(this.#records, this.#entries !== undefined);
    const names = this.#failedStarts.giveBack(this.#records, hasTakers);
    this.#toGiveBack = [...this.#toGiveBack, ...names];
    if (names.length > 0)
      this.#reportNames(
        'gives back names that ran on other hosts, as they keep failing to start here',
        names,
      );
    if (!this.#writes.hasWaiting) this.beforeHandover(lease.session).catch(doNothing);
  }

  onStopped(name: string): void {
    const record = this.#records.get(name);
    if (record !== undefined) this.#memory.shared!.executor.forget(record);
    this.#failedStarts.forget(name);
  }

  onLoss(): void {
    for (const record of this.#ownRecords())
      if (isWorthKeeping(record))
        this.#lost.set(record.name, { version: record.accepted!, wasBehind: isBehind(record) });
  }

  onLeave(): void {
    const behind = this.#ownRecords()
      .filter(isBehind)
      .map(({ name }) => name);
    this.#reportLostVersions(behind);
  }

  async beforeHandover(session: string): Promise<void> {
    if (!this.#membership.store.hasAddedTables) return;
    await this.#writes.run(async () => {
      await this.#entries?.write(session);
      await this.#failedStarts.write();
    });
  }

  /** Gives each name that was claimed a new record, with the version to fall back on, and resolves to those names. */
  async takeArrivals(pass: Pass, lease: Lease): Promise<string[]> {
    const names: string[] = [];
    for (const [name, claim] of lease.claims) if (claim.isArriving && !claim.isRevoked) names.push(name);
    const isNewLease = lease !== this.#lease;
    if (names.length === 0 && !isNewLease) return names;
    const stored = await this.#entries?.read(names);
    // What was known of a name under an earlier claim no longer holds, its token least of all.
    for (const name of isNewLease ? this.#ownRecords().map(({ name }) => name) : []) this.onStopped(name);
    for (const name of names) this.onStopped(name);
    if (this.#membership.store.hasAddedTables && names.length > 0)
      await this.#failedStarts.onArrival(
        names,
        (name) => !lease.claims.get(name)?.isFirst && !this.#lost.has(name),
      );
    if (this.#lost.size > 0 || stored !== undefined) await paced(this.#addFallbacks(names, stored, pass));

    const gone = [...this.#lost].filter(([name, { wasBehind }]) => wasBehind && !lease.claims.has(name));
    this.#reportLostVersions(gone.map(([name]) => name));
    this.#lost.clear();
    this.#lease = lease;
    for (const name of names) lease.claims.get(name)!.isArriving = false;
    return names;
  }

  *#addFallbacks(
    names: string[],
    stored: Map<string, unknown> | undefined,
    { executor }: Pass,
  ): Pausable<void> {
    const [list, { settings }, { table }] = [this.#memory.list!, this.#owner, executor];
    for (const [at, name] of names.entries()) {
      let version = this.#lost.get(name)?.version;
      try {
        // Another host may have accepted a newer version while this host had no lease.
        if (stored?.has(name))
          version = versionFor(name, stored.get(name), list.keyOf(name), settings, table.pool);
      } catch (error) {
        this.#report('cannot use a stored entry', unusable(name, messageOf((error as Error).cause ?? error)));
      }
      if (version !== undefined && list.has(name) && !table.records.has(name))
        executor.add(name, this.#owner, undefined).assign(undefined, version, true);
      if (at % STRIDE === 0) yield;
    }
  }

  get #records(): ReadonlyMap<string, EntryRecord> {
    return this.#memory.shared?.executor.table.records ?? new Map<string, EntryRecord>();
  }

  #ownRecords(): EntryRecord[] {
    return [...this.#records.values()].filter(({ owner }) => owner === this.#owner);
  }

  #reportLostVersions(names: string[]): void {
    if (names.length === 0 || this.#entries !== undefined) return;
    this.#reportNames(
      'gives up names that ran on an older version than the listed one, which only storeEntries would pass on',
      names,
    );
  }

  #reportNames(what: string, names: string[]): void {
    const more = names.length > MOST_NAMES_SHOWN ? ` and ${names.length - MOST_NAMES_SHOWN} more` : '';
    const shown = names.slice(0, MOST_NAMES_SHOWN).map((name) => show(name));
    this.#report(what, new PopulatorError('START_FAILED', `${shown.join(', ')}${more}.`));
  }
}

/** A child that the lease did not let start again has ended too, though its version is as good as before. */
function isWorthKeeping(record: EntryRecord): boolean {
  return record.hasBeenReady && !record.hasEndedForGood;
}

/** Whether the name runs a version that the list no longer has. */
function isBehind(record: EntryRecord | undefined): boolean {
  return record !== undefined && isWorthKeeping(record) && !record.isCurrent;
}
