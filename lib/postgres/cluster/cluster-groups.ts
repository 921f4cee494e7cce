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

/** A stored format: the state of one host's members of each group. A group with none down or failed is left out. */
type GroupStates = Record<string, { replacing: number; down: string[]; failed?: string }>;

/**
 * Makes a group count over the whole cluster. Each host keeps one row that says what its rollouts have down, and
 * which failure holds a group up. The row counts for as long as the host's lease lasts.
 */
export class ClusterGroups {
  readonly #membership: Membership;
  readonly #local: () => { executor: Executor; owner: EntryOwner } | undefined;
  #others: GroupStates[] = [];
  readonly #keys = new Map<Label, string>();
  /** What this host's row says. It is unknown after a write that got no answer. */
  #written: string | undefined = '{}';
  #writtenUnder: unknown;
  #latest: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;

  constructor(membership: Membership, local: () => { executor: Executor; owner: EntryOwner } | undefined) {
    this.#membership = membership;
    this.#local = local;
  }

  elsewhere(label: Label): GroupElsewhere {
    const hosts = this.#others.flatMap((groupStates) => groupStates[this.#keyOf(label)] ?? []);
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
    if (this.#others.length > 0 || this.#groupStates() !== this.#written) this.exchange().catch(doNothing);
  }

  /** For a step that has ended, which the others may be waiting for. */
  onChange(): void {
    if (this.#written !== '{}') this.exchange().catch(doNothing);
  }

  async #exchange(): Promise<void> {
    const { store, lease, identity } = this.#membership;
    const inCluster = sql`cluster = ${identity.cluster}`;
    const own = sql`${lease.session}::uuid`;
    const groupStates = this.#groupStates();
    const isLive = sql`EXISTS (SELECT FROM populator_hosts WHERE session = rollout.session)`;
    const write = [
      store.lock('rollouts'),
      sql`DELETE FROM populator_rollouts AS rollout WHERE ${inCluster} AND (session = ${own} OR NOT ${isLive})`,
      sql`INSERT INTO populator_rollouts SELECT ${own}, ${identity.cluster}, ${groupStates}::json WHERE ${groupStates !== '{}'}`,
    ];
    // An unchanged row needs no write, even if it now counts a different step: the other hosts already allow for it.
    const isSame = groupStates === this.#written && lease === this.#writtenUnder;
    this.#written = undefined;
    const results = await store.run([
      ...(isSame ? [] : write),
      sql`SELECT to_json(ARRAY(SELECT groups FROM populator_rollouts AS rollout
        WHERE ${inCluster} AND session <> ${own} AND ${isLive} ORDER BY session))::text AS json`,
    ]);
    [this.#written, this.#writtenUnder] = [groupStates, lease];
    const before = this.#others;
    if (before.length === 0) this.#keys.clear();
    this.#others = jsonOf(results.at(-1)!);
    if (JSON.stringify(before) !== JSON.stringify(this.#others)) this.#wake(before);
  }

  #wake(before: GroupStates[]): void {
    const executor = this.#local()?.executor;
    for (const group of executor?.table.groups.values() ?? []) {
      if (group.label === undefined) continue;
      const key = this.#keyOf(group.label);
      for (const groupStates of [...before, ...this.#others])
        if (key in groupStates) executor!.wakeWaitersFor(group, groupStates[key]!.failed);
    }
  }

  #groupStates(): string {
    const groupStates: GroupStates = {};
    const local = this.#local();
    for (const group of local?.executor.table.groups.values() ?? []) {
      if (group.label === undefined || group.down.size + group.failed.size === 0) continue;
      const { table } = local!.executor;
      const { settings, loop } = local!.owner;
      const { replacing, down, parked } = countGroup(group, table, settings, now());
      // A host that reads no list would not hear that the entry has been mended.
      const failed = settings.stationary || loop!.isListStale ? undefined : failedMemberOf(group, table);
      const state = { replacing, down: [...down, ...parked], failed };
      if (replacing > 0 || state.down.length > 0 || state.failed)
        groupStates[this.#keyOf(group.label)] = state;
    }
    return JSON.stringify(groupStates);
  }

  /** A label comes from an entry, whose contents must not reach the database. */
  #keyOf(label: Label): string {
    if (!this.#keys.has(label))
      this.#keys.set(label, createHash('sha256').update(JSON.stringify(label)).digest('hex').slice(0, 32));
    return this.#keys.get(label)!;
  }
}
