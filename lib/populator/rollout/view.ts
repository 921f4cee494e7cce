import type { AnySettings } from '../populator-settings.js';
import type { GroupElsewhere } from '../reconcile/share.js';
import { decide } from './decide.js';
import type { Batch, Edit, Wish } from './edit.js';
import { countGroup, failedMemberOf, type GroupCounts } from './group.js';
import type { Slots } from './owner.js';
import type { EntryRecord } from './record.js';
import { clash } from './resources.js';
import { isAwaiting, neededBy, type Outlook, type RecordTable } from './table.js';

/** What surrounds one name, for `decide`. Each fact is read from the records and indexes only if it is asked for. */
export class View {
  readonly settings: AnySettings;
  /** The restart that the name owes, unless that has failed on another member of its group. */
  readonly restart: Wish | undefined;
  /** The edit that its next step is for. */
  readonly edit: Edit | undefined;
  readonly slots: Slots;
  readonly isWatched: boolean;
  readonly #record: EntryRecord;
  readonly #table: RecordTable;
  readonly #now: number;
  /** True while the waits of another name are being followed, which must not set off a search of their own. */
  readonly #isNested: boolean;

  constructor(record: EntryRecord, table: RecordTable, now: number, isNested = false) {
    const { owner, wish, restart } = record;
    this.settings = owner.settings;
    this.restart = restart?.edit.restart!.halted.has(record.group) && record.isUp ? undefined : restart;
    this.edit = (this.restart?.isWatched ? this.restart : (wish ?? this.restart))?.edit;
    this.slots = this.restart?.edit.restart!.slots ?? owner.slots;
    this.isWatched = this.restart?.isWatched === true || wish?.isWatched === true;
    this.#record = record;
    this.#table = table;
    this.#now = now;
    this.#isNested = isNested;
  }

  get isPaused(): boolean {
    const table = this.#table;
    return this.settings.stationary || this.#record.owner.table !== table || !table.pool.supervisor.isOpen;
  }

  /** False for a name that another host of the cluster holds. */
  get isOwn(): boolean {
    return this.#record.owner.share?.holds(this.#record.name) ?? true;
  }

  get hasFreeSlot(): boolean {
    return this.slots.running < (this.slots.limit ?? this.settings.concurrency ?? 64);
  }

  /** The other members of its group, on this host and on any others. */
  get group(): GroupCounts & { size: number } {
    const [record, table] = [this.#record, this.#table];
    const { group } = record;
    // The counts are the same for every member that is not down, so those members share a cached result.
    const usesCache = !group.down.has(record);
    const here =
      (usesCache && table.counts.get(group)) || countGroup(group, table, this.settings, this.#now, record);
    if (usesCache && group.down.size > 0) table.counts.set(group, here);
    const size = record.owner.groupSizes?.get(group.label) ?? 0;
    const { elsewhere } = this;
    if (elsewhere === undefined) return { ...here, size };
    return {
      ...here,
      size,
      replacing: here.replacing + elsewhere.replacing,
      down: [...here.down, ...elsewhere.down],
    };
  }

  /** The member whose failure holds this name up. Between hosts, the failed member with the lowest name comes first. */
  get failedMember(): string | undefined {
    const record = this.#record;
    const comesFirst = (name: string): boolean => name < record.name || !record.group.failed.has(record);
    return failedMemberOf(record.group, this.#table, record) ?? this.elsewhere?.failed.find(comesFirst);
  }

  get elsewhere(): GroupElsewhere | undefined {
    const { group, owner } = this.#record;
    return group.label === undefined ? undefined : owner.share?.groupElsewhere(group.label);
  }

  /** The entry that has, or comes first for, a resource that the wanted version needs. */
  get resourceHolder(): string | undefined {
    if (neededBy(this.#record).length === 0) return undefined;
    const [holder = this.#earlierContender(this.#record)] = this.#table.holdersAgainst(this.#record);
    return holder?.name;
  }

  get holdsResources(): boolean {
    return this.#table.held.of(this.#record).length > 0;
  }

  get canRefill(): boolean {
    return this.#table.canRefill(this.#record);
  }

  get isAwaitedByParked(): boolean {
    return isAwaiting(this.#record.wish?.awaitedBy);
  }

  get outlook(): Outlook {
    return this.#isNested ? 'moving' : this.#outlookOf(this.#record);
  }

  get hasEarlierStop(): boolean {
    return hasEarlierStop(this.#record);
  }

  /**
   * The new entry that is about to keep a resource open, which this entry shares. An entry that is held up
   * does not count.
   */
  get successor(): string | undefined {
    return this.#record.wish!.order?.successors.find((next) => {
      const decision = next.step?.kind ?? this.#decideFor(next);
      const reason = typeof decision === 'object' ? decision.reason : decision;
      return ['start', 'concurrency', 'stops'].includes(reason!) && !next.wish?.hasFailedEarly;
    })?.name;
  }

  /** Whether its list has stops under way. Those that wait behind an earlier `stopOrder`, start or trial do not count. */
  get hasStops(): boolean {
    const first = this.edit!.stops.firstLeft(isStopping);
    return first !== undefined && !hasEarlierStop(first);
  }

  get hasReplacements(): boolean {
    return this.#isAnyMoving(this.edit!.replacements);
  }

  get hasReplacementsInGroup(): boolean {
    return this.#isAnyMoving(this.edit!.replacementsIn.get(this.#record.group));
  }

  #isAnyMoving(batch: Batch | undefined): boolean {
    if (batch === undefined || batch.records.length === 0 || this.#isNested) return false;
    const isMoving = (other: EntryRecord): boolean =>
      [other.wish, other.restart, other.step?.wish].some(
        (wish) => wish?.isWatched && wish.edit === this.edit,
      ) && this.#outlookOf(other) !== 'stuck';
    return batch.firstLeft(isMoving) !== undefined;
  }

  #decideFor(record: EntryRecord): ReturnType<typeof decide> {
    return decide(record, new View(record, this.#table, this.#now, true), this.#now);
  }

  /** Of two entries that want one resource, the earlier gets it, however long their steps take. */
  #earlierContender(record: EntryRecord): EntryRecord | undefined {
    const { held, wanted } = this.#table;
    const lacking = neededBy(record).filter(({ name }) => !held.of(record).some((own) => own.name === name));
    for (const other of wanted.against(record, lacking, true)) {
      const { failedMember, isPaused } = new View(other, this.#table, this.#now);
      if ((other.failure ?? other.wish!.blocker ?? failedMember) === undefined && !isPaused) return other;
    }
    return undefined;
  }

  /** Follows the waits of `root` to their ends. */
  #outlookOf(root: EntryRecord): Outlook {
    const { moving, stuck } = this.#table;
    /** Each record that was reached, and the record that waits for it. */
    const reached = new Map<EntryRecord, EntryRecord | undefined>([[root, undefined]]);
    const holders = new Map<string, EntryRecord[]>();
    let [isCycle, isTree] = [false, true];
    for (const record of reached.keys()) {
      if (moving.has(record)) continue;
      const awaited = stuck.has(record) ? undefined : this.#awaitedBy(record, root, holders);
      // Entries that block each other's first starts hold nothing that could be given up.
      if (awaited?.some((next) => reached.has(next) && !next.accepted && !next.step) ?? true) {
        for (let each: EntryRecord | undefined = record; each; each = reached.get(each)) stuck.add(each);
        return 'stuck';
      }
      for (const next of awaited!) {
        isCycle ||= next === root;
        if (reached.has(next)) isTree = false;
        else reached.set(next, record);
      }
    }
    if (!isCycle) for (const record of isTree ? reached.keys() : [root]) moving.add(record);
    return isCycle ? 'cycle' : 'moving';
  }

  /**
   * The records that `record` waits for. It is empty if the next step will come, and `undefined` if that may
   * never come.
   */
  #awaitedBy(
    record: EntryRecord,
    root: EntryRecord,
    followed: Map<string, EntryRecord[]>,
  ): EntryRecord[] | undefined {
    const decision = record.step?.kind ?? this.#decideFor(record);
    if (typeof decision === 'string') return [];
    if (decision === undefined || ['pause', 'pass', 'retry'].includes(decision.reason)) return undefined;
    if (decision.reason === 'resource') {
      const needed = neededBy(record);
      // All who share a resource wait for the same holders, which need following only once.
      const key = needed.every(({ sharedAs }) => sharedAs !== undefined) && JSON.stringify(needed);
      if (key && followed.has(key))
        return clash(this.#table.held.of(root), needed) ? [root] : followed.get(key);
      const holders = [...this.#table.holdersAgainst(record)];
      if (key) followed.set(key, holders.slice(0, 1));
      const isKept = holders.some((holder) => clash(neededBy(holder), needed));
      return isKept || this.#earlierContender(record) !== undefined ? undefined : holders;
    }
    if (decision.name === undefined || decision.reason === 'successor') return [];
    const other = this.#table.records.get(decision.name);
    return other && !decision.hasOtherCauses ? [other] : undefined;
  }
}

const isStopping = ({ isLeaving, wish, step }: EntryRecord): boolean =>
  isLeaving && wish!.isWatched && (step === undefined || step.kind === 'stop');

function hasEarlierStop({ wish }: EntryRecord): boolean {
  return wish?.order?.after?.firstLeft(({ isLeaving }) => isLeaving) !== undefined;
}
