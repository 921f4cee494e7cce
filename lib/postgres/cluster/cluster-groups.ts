import { createHash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { doNothing } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import type { GroupElsewhere } from '../../populator/reconcile/share.js';
import type { Executor } from '../../populator/rollout/executor.js';
import { countGroup, failedMemberOf } from '../../populator/rollout/group.js';
import type { EntryOwner } from '../../populator/rollout/owner.js';
import type { Label } from '../../populator/rollout/resources.js';
import { jsonOf, sql } from '../connection/sql.js';
import type { Membership } from './lease/membership.js';

/** A stored format: how one host's members of a group stand. Groups with nothing to tell are left out. */
type Standings = Record<string, { replacing: number; down: string[]; failed?: string }>;

/**
 * Makes a group count over the whole cluster. Each host keeps one row that says what its rollouts have down, and
 * which failure holds a group up. The row counts for as long as the host's lease lasts.
 */
export class ClusterGroups {
  readonly #membership: Membership;
  readonly #local: () => { executor: Executor; owner: EntryOwner } | undefined;
  #others: Standings[] = [];
  readonly #keys = new Map<Label, string>();
  /** What this host's row says. It is unknown after a write that got no answer. */
  #told: string | undefined = '{}';
  #toldUnder: unknown;
  #latest: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;

  constructor(membership: Membership, local: () => { executor: Executor; owner: EntryOwner } | undefined) {
    this.#membership = membership;
    this.#local = local;
  }

  elsewhere(label: Label): GroupElsewhere {
    const hosts = this.#others.flatMap((standings) => standings[this.#keyOf(label)] ?? []);
    return {
      replacing: hosts.reduce((sum, { replacing }) => sum + replacing, 0),
      down: hosts.flatMap(({ down }) => down),
      failed: hosts.flatMap(({ failed }) => failed ?? []),
    };
  }

  /** Brings the row up to date, and reads those of the others. All calls of one turn of the event loop share a round. */
  exchange(): Promise<void> {
    this.#next ??= Promise.all([this.#latest, setImmediate()]).then(() => {
      this.#next = undefined;
      return this.#exchange();
    });
    this.#latest = this.#next.catch(doNothing);
    return this.#next;
  }

  /** While no host has anything to tell, it costs the database nothing. */
  refresh(): void {
    if (this.#others.length > 0 || this.#standings() !== this.#told) this.exchange().catch(doNothing);
  }

  /** For a step that has ended, which the others may be waiting for. */
  onChange(): void {
    if (this.#told !== '{}') this.exchange().catch(doNothing);
  }

  async #exchange(): Promise<void> {
    const { store, lease, identity } = this.#membership;
    const inCluster = sql`cluster = ${identity.cluster}`;
    const own = sql`${lease.session}::uuid`;
    const standings = this.#standings();
    const isLive = sql`EXISTS (SELECT FROM populator_hosts WHERE session = rollout.session)`;
    const write = [
      store.lock('rollouts'),
      sql`DELETE FROM populator_rollouts AS rollout WHERE ${inCluster} AND (session = ${own} OR NOT ${isLive})`,
      sql`INSERT INTO populator_rollouts SELECT ${own}, ${identity.cluster}, ${standings}::json WHERE ${standings !== '{}'}`,
    ];
    // An unchanged row that counts a step may now stand for another, but the others have been keeping to it all along.
    const isSame = standings === this.#told && lease === this.#toldUnder;
    this.#told = undefined;
    const results = await store.run([
      ...(isSame ? [] : write),
      sql`SELECT to_json(ARRAY(SELECT groups FROM populator_rollouts AS rollout
        WHERE ${inCluster} AND session <> ${own} AND ${isLive} ORDER BY session))::text AS json`,
    ]);
    [this.#told, this.#toldUnder] = [standings, lease];
    const before = this.#others;
    if (before.length === 0) this.#keys.clear();
    this.#others = jsonOf(results.at(-1)!);
    if (JSON.stringify(before) !== JSON.stringify(this.#others)) this.#wake(before);
  }

  #wake(before: Standings[]): void {
    const executor = this.#local()?.executor;
    for (const group of executor?.table.groups.values() ?? []) {
      if (group.label === undefined) continue;
      const key = this.#keyOf(group.label);
      for (const standings of [...before, ...this.#others])
        if (key in standings) executor!.wakeWaitersFor(group, standings[key]!.failed);
    }
  }

  #standings(): string {
    const standings: Standings = {};
    const local = this.#local();
    for (const group of local?.executor.table.groups.values() ?? []) {
      if (group.label === undefined || group.down.size + group.failed.size === 0) continue;
      const { table } = local!.executor;
      const { settings, loop } = local!.owner;
      const { replacing, down, parked } = countGroup(group, table, settings, now());
      // A host that reads no list would not hear that the entry has been mended.
      const failed = settings.stationary || loop!.isListStale ? undefined : failedMemberOf(group, table);
      const standing = { replacing, down: [...down, ...parked], failed };
      if (replacing > 0 || standing.down.length > 0 || standing.failed)
        standings[this.#keyOf(group.label)] = standing;
    }
    return JSON.stringify(standings);
  }

  /** A label comes from an entry, whose contents must not reach the database. */
  #keyOf(label: Label): string {
    if (!this.#keys.has(label))
      this.#keys.set(label, createHash('sha256').update(JSON.stringify(label)).digest('hex').slice(0, 32));
    return this.#keys.get(label)!;
  }
}
