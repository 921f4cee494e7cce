import type { PoolView } from '../reconcile/pool-view.js';
import { unwatch, type Wish } from './edit.js';
import type { GroupCounts } from './group.js';
import type { EntryRecord, Group } from './record.js';
import { type Label, NO_RESOURCES, type Resource, ResourceIndex } from './resources.js';

/** Where a name's waits lead: to steps that will end, back to the name itself, or to a wait with no end in sight. */
export type Outlook = 'moving' | 'cycle' | 'stuck';

/** The records of one supervisor, which all its populators share, and the indexes over them. */
export class RecordTable {
  /** The latest life of the supervisor. */
  pool: PoolView;
  readonly records = new Map<string, EntryRecord>();
  readonly groups = new Map<Label | undefined, Group>();
  /** Who has each resource, and whose wanted version needs it. */
  readonly held = new ResourceIndex<EntryRecord>();
  readonly wanted = new ResourceIndex<EntryRecord>();
  /** Caches of `View.outlook` and `View.group`, which `onChange` clears. They spare each waiter a search. */
  readonly moving = new Set<EntryRecord>();
  readonly stuck = new Set<EntryRecord>();
  readonly counts = new Map<Group, GroupCounts>();

  constructor(pool: PoolView) {
    this.pool = pool;
  }

  /** A step that begins, or that simply succeeds, is `isProgress`: it brings no wait to a halt, and closes no cycle. */
  onChange(isProgress = false): void {
    if (this.moving.size > 0 && !isProgress) this.moving.clear();
    if (this.stuck.size > 0) this.stuck.clear();
    if (this.counts.size > 0) this.counts.clear();
  }

  /** Marks, and returns, the records that have to move before a child that is down can start again. */
  markAwaitedBy(parked: EntryRecord): EntryRecord[] {
    // Only the marks of an awaiting wish count. Without marks, the search would go round a cycle for ever.
    if (!isAwaiting(parked.watched)) return [];
    const found = [parked];
    for (const record of found) {
      for (const holder of this.holdersAgainst(record)) {
        if (holder.wish === undefined || holder === parked || isAwaiting(holder.wish.awaitedBy)) continue;
        holder.wish.awaitedBy = parked.watched;
        found.push(holder);
      }
    }
    return found.slice(1);
  }

  /** A failure belongs to one version, and is cleared once that version is no longer wanted. */
  setWish(record: EntryRecord, wish: Wish | undefined): void {
    const before = record.wish;
    if (before !== record.step?.wish) unwatch(before);
    record.wish = wish;
    this.wanted.set(record, NO_RESOURCES);
    if (record.failure === undefined) return;
    if (wish?.version !== undefined && Object.is(wish.version.snapshot, before?.version?.snapshot)) return;
    record.failure = undefined;
    record.group.failed.delete(record);
  }

  /** Sets the record's resources, leaving out any that another record holds. */
  hold(record: EntryRecord, resources: readonly Resource[]): void {
    if (resources.length === 0) return this.held.set(record, NO_RESOURCES);
    const isFree = (resource: Resource): boolean => this.held.against(record, [resource]).next().done!;
    this.held.set(record, resources.filter(isFree));
  }

  holdersAgainst(record: EntryRecord): Generator<EntryRecord> {
    return this.held.against(record, neededBy(record));
  }

  lacksResource(record: EntryRecord): boolean {
    return record.step === undefined && !this.holdersAgainst(record).next().done;
  }

  /** Whether the child is missing, and the accepted version could be started in its place. */
  canRefill(record: EntryRecord): boolean {
    if (!record.hasFallback || record.child !== undefined) return false;
    return this.held.against(record, record.accepted!.resources).next().done!;
  }

  /** The group of that label, with one more member. A record that comes from another group stays failed or down. */
  join(label: Label | undefined, record?: EntryRecord): Group {
    let group = this.groups.get(label);
    if (group === undefined)
      this.groups.set(
        label,
        (group = { label, size: 0, failed: new Set(), down: new Set(), cycleTurns: Symbol() }),
      );
    group.size++;
    if (record?.group.failed.has(record)) group.failed.add(record);
    if (record?.group.down.has(record)) group.down.add(record);
    if (record !== undefined) this.leave(record);
    return group;
  }

  leave(record: EntryRecord): void {
    const { group } = record;
    group.failed.delete(record);
    group.down.delete(record);
    if (--group.size === 0) this.groups.delete(group.label);
  }
}

/** Whether the wish of a parked child still needs others to move. */
export function isAwaiting(wish: Wish | undefined): boolean {
  return wish !== undefined && wish.isWatched && !wish.wasRefilled;
}

/** The resources that a record has once its wish is met. */
export function neededBy({ wish, accepted, end }: EntryRecord): readonly Resource[] {
  return (wish === undefined && end === undefined ? accepted : wish?.version)?.resources ?? NO_RESOURCES;
}
