import { Deferred, soon } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import { Blockers } from './blockers.js';
import { decide } from './decide.js';
import type { Edit } from './edit.js';
import type { EntryOwner } from './owner.js';
import { EntryRecord, type Group, type Step, type StepKind } from './record.js';
import { type Label, NO_RESOURCES } from './resources.js';
import { conclude, failed, noteResult, type Result } from './result.js';
import type { Perform } from './steps.js';
import { neededBy, type RecordTable } from './table.js';
import { View } from './view.js';
import type { Wait } from './wait-lists.js';
import { Waits } from './waits.js';

/** The first decisions after a pass do not yield, so that a few replacements begin together, and two can swap ports. */
const DECISIONS_IN_A_ROW = 32;

/** Looks at each name that may have something to do, begins the step that `decide` gives, and notes its end. */
export class Executor {
  readonly table: RecordTable;
  readonly blockers = new Blockers();
  readonly #perform: Perform;
  readonly #waits = new Waits(() => this.#schedule());
  readonly #followed = new Map<Edit, Deferred<void>>();
  #isScheduled = false;
  #isHeld = false;
  #decisions = 0;
  #steps = 0;

  constructor(table: RecordTable, perform: Perform) {
    this.table = table;
    this.#perform = perform;
  }

  add(name: string, owner: EntryOwner, label: Label | undefined): EntryRecord {
    const record = new EntryRecord(name, owner, this.table.join(label), this.#onChildChange);
    this.table.records.set(name, record);
    return record;
  }

  /** For a name that has no child, or whose child is stopped by other means than a step. */
  forget(record: EntryRecord): void {
    conclude(record, 'skipped');
    this.table.setWish(record, undefined);
    this.#waits.move(record, undefined);
    record.assign(undefined, undefined, false);
    if (record.step === undefined && this.table.records.delete(record.name)) this.table.leave(record);
    this.#onChildChange(record);
  }

  /** Queues a name for `decide`. A name with a step under way is queued when the step ends. */
  readonly queue = (record: EntryRecord): void => void (record.step ?? this.#waits.queue(record));

  /** Queues every name that waits, as settings or wishes have changed. */
  queueAll(): void {
    this.table.onChange();
    this.#waits.wakeEveryList();
  }

  /** Queues the names that wait for their turn in a group, or for the entry of that name. */
  wakeWaitersFor(group: Group, name: string | undefined): void {
    this.table.onChange();
    this.#waits.onChange(group, name);
  }

  /** Lets no step begin until `writing` is over, so that none goes by a list that is half written. */
  async holding(writing: () => Promise<void>): Promise<void> {
    this.#isHeld = true;
    await writing().finally(() => {
      [this.#isHeld, this.#decisions] = [false, 0];
      this.queueAll();
    });
  }

  /** Resolves once each wish of the edit is met, or waits for something that has no end in sight. */
  follow(edit: Edit): Promise<void> {
    if (!this.#followed.has(edit)) this.#followed.set(edit, new Deferred());
    this.#schedule();
    return this.#followed.get(edit)!.promise;
  }

  #schedule(): void {
    if (!this.#isScheduled) soon(this.#run);
    this.#isScheduled = true;
  }

  readonly #run = (): void => {
    this.table.counts.clear();
    for (let next = this.#waits.next; next !== undefined && !this.#isHeld; next = this.#waits.next) {
      // A populator that ends leaves the name to the populator whose pass still watches it.
      if (next.owner.isClosed && next.wish?.isWatched) next.owner = next.wish.edit.owner;
      const { owner } = next;
      if (!owner.context.run(() => this.#lookAtNamesOf(owner))) return nextSlice(this.#run);
    }
    this.#isScheduled = false;
    if (this.#isHeld || this.blockers.askSoon(this.queue, () => this.#schedule())) return;
    for (const edit of this.#followed.keys()) if (edit.active === 0) this.#check(edit);
  };

  /** Returns false if the time slice is spent. */
  #lookAtNamesOf(owner: EntryOwner): boolean {
    for (let record = this.#waits.next; record?.owner === owner; record = this.#waits.next) {
      const time = now();
      if (++this.#decisions > DECISIONS_IN_A_ROW && sliceIsSpent(time)) return false;
      const view = new View(record, this.table, time);
      const decision = decide(record, view, time);
      record.wait = typeof decision === 'object' ? decision : undefined;
      if (typeof decision === 'object') this.#wait(record, decision, view);
      else if (decision !== undefined) this.#begin(record, stepOf(decision, record, view));
      else this.#settle(record);
      if (owner.isClosed) break;
    }
    return true;
  }

  #settle(record: EntryRecord): void {
    conclude(record, 'unchanged');
    if (record.accepted === undefined) return this.forget(record);
    this.table.setWish(record, undefined);
    this.#waits.move(record, undefined);
    this.#onChildChange(record);
  }

  #wait(record: EntryRecord, wait: Wait, view: View): void {
    const { reason } = wait;
    if (!this.#waits.add(record, wait, view)) conclude(record, reason === 'retry' ? 'failed' : 'deferred');
    if (reason === 'pass') record.owner.loop?.trigger();
    if (reason === 'blockedBy') this.blockers.add(record);
    // Renews the `awaitedBy` marks of the parked child in this name's way. They may be those of a child that is back.
    const parked = reason === 'resource' ? record : this.table.records.get(wait.name!);
    if (parked?.isLeftDown && !parked.child) this.#park(parked);
  }

  #park(record: EntryRecord): void {
    for (const other of this.table.markAwaitedBy(record)) if (other.child && other.list) this.queue(other);
  }

  #begin(record: EntryRecord, step: Step): void {
    const { table } = this;
    const { kind } = step;
    // A child that was evicted takes back what is still free, so that it can go back to its old version.
    const kept = table.canRefill(record) ? record.accepted!.resources : table.held.of(record);
    const more =
      kind === 'start' || kind === 'replace' || kind === 'revive' ? neededBy(record) : NO_RESOURCES;
    table.hold(record, more.length === 0 ? kept : [...kept, ...more]);
    table.onChange(true);
    this.#waits.move(record, undefined);
    record.step = step;
    this.#steps++;
    step.slots.running++;
    step.edit.active++;
    if (step.progress !== undefined) {
      record.group.down.add(record);
      step.edit.onLongWait?.();
    } else if (kind === 'evict') {
      if (record.isUp) record.noteTakenDown(record.isLeftDown);
      if (record.history?.downSince !== undefined) this.#park(record);
    }

    const result = this.#perform(record, table, step);
    if (result instanceof Promise) void this.#await(record, step, result);
    else this.#end(record, step, result);
  }

  async #await(record: EntryRecord, step: Step, result: Promise<Result>): Promise<void> {
    this.#end(
      record,
      step,
      await result.catch((cause) => ({ ...failed(record.name, cause), wasCutShort: true })),
    );
  }

  /** The step has its outcome. A stop that is overdue goes on after that. */
  #end(record: EntryRecord, step: Step, result: Result): void {
    step.slots.running--;
    step.edit.active--;
    const isUneventful = record.failure === undefined && result.error === undefined && !step.wish?.wasEvicted;
    noteResult(record, step, result, this.table);
    this.table.onChange(isUneventful && record.wish === undefined);
    // A name whose step was cut short is not looked at until a pass asks for it again.
    const awaitsNextPass =
      result.wasCutShort === true && record.wish === step.wish && record.restart === undefined;
    if (record.overdue === undefined) return this.#finish(record, step, awaitsNextPass);
    this.#waits.onStepEnd(record, step);
    this.#schedule();
    void record.overdue.then(() => (this.table.onChange(), this.#finish(record, step, awaitsNextPass)));
  }

  #finish(record: EntryRecord, step: Step, awaitsNextPass: boolean): void {
    record.step = record.overdue = undefined;
    this.#steps--;
    if (record.accepted === undefined && record.wish?.version === undefined) this.forget(record);
    else if ((record.wish ?? record.restart) !== undefined && !awaitsNextPass) this.queue(record);
    this.#release(record, record.child !== undefined && record.end === undefined);
    record.owner.share?.onChange(record.name);
    this.#waits.onStepEnd(record, step);
    this.#schedule();
  }

  readonly #onChildChange = (record: EntryRecord): void => {
    if (record.step === undefined && (record.end !== undefined || !record.accepted))
      this.#release(record, false);
    // A child that is down may always be replaced.
    if (record.list && record.wait?.reason === 'maxUnavailable' && !record.isUp) this.queue(record);
    record.owner.share?.onChange(record.name);
    this.wakeWaitersFor(record.group, record.name);
  };

  /** Lets go of the record's resources, or of all but those of the accepted version. */
  #release(record: EntryRecord, keepsAccepted: boolean): void {
    const before = this.table.held.of(record);
    this.table.hold(record, keepsAccepted ? record.accepted!.resources : NO_RESOURCES);
    if (before.length > 0) this.#waits.onRelease(record, before, this.table);
  }

  /** An edit with no step under way is over, unless one of its names waits for a step that will end. */
  #check(edit: Edit): void {
    const [{ wishes }, time] = [edit, now()];
    const stuck: EntryRecord[] = [];
    if (edit.watched > 0) this.table.onChange();
    for (let i = 0; stuck.length < edit.watched; i++) {
      const at = (edit.cursor + i) % wishes.length;
      if (!wishes[at]!.isWatched || wishes[at]!.edit !== edit) continue;
      const record = this.table.records.get(wishes[at]!.name)!;
      const view = new View(record, this.table, time);
      // Names that take turns are woken one by one, so this name may be free to go without having been woken.
      if (typeof (record.step ?? decide(record, view, time)) !== 'object') return this.queue(record);
      if ((this.#steps > 0 || view.elsewhere?.replacing) && view.outlook !== 'stuck') {
        edit.cursor = at;
        return edit.onLongWait?.();
      }
      stuck.push(record);
    }
    for (const record of stuck) conclude(record, 'deferred');
    this.blockers.reportCycles(stuck, this.table);
    this.#followed.get(edit)!.resolve();
    this.#followed.delete(edit);
  }
}

function stepOf(
  kind: StepKind,
  { wish, group, accepted, failure, isCurrent }: EntryRecord,
  view: View,
): Step {
  const { slots, restart } = view;
  const edit = view.edit!;
  if (kind !== 'replace' && kind !== 'restart') {
    const isNew =
      kind === 'start' && accepted === undefined && (failure === undefined || wish!.hasFailedEarly === true);
    return { kind, wish, restart: undefined, edit, slots, isEarly: isNew && view.hasReplacements };
  }
  const batch = edit.replacementsIn.get(group) ?? { begun: 0, records: [] };
  const progress = { position: ++batch.begun, total: Math.max(batch.begun, batch.records.length) };
  const isRestartOnly = kind === 'restart' || isCurrent;
  return { kind, wish: kind === 'replace' ? wish : undefined, restart, edit, slots, progress, isRestartOnly };
}
