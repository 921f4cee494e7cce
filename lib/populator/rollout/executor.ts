import { Deferred, soon } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { nextSlice, sliceIsSpent } from '../../core/time/time-slice.js';
import { Blockers } from './blockers.js';
import { decide } from './decide.js';
import { Batch, type Edit, type Outcome, unwatch, type Wish } from './edit.js';
import { failed, noteFailure, type Result } from './failure.js';
import type { EntryOwner } from './owner.js';
import { EntryRecord, type Group, type Step, type StepKind } from './record.js';
import { type Label, NO_RESOURCES } from './resources.js';
import type { Perform } from './steps.js';
import { neededBy, type RecordTable } from './table.js';
import { View } from './view.js';
import { type Wait, WaitLists } from './wait-lists.js';

/** The first looks after a pass do not yield, so that a few replacements begin together, and two can swap ports. */
const LOOKS_IN_A_ROW = 32;

/** Looks at each name that may have something to do, begins the step that `decide` gives, and notes its end. */
export class Executor {
  readonly table: RecordTable;
  readonly blockers = new Blockers();
  readonly #perform: Perform;
  readonly #waits = new WaitLists<EntryRecord>(() => this.#schedule());
  readonly #followed = new Map<Edit, Deferred<void>>();
  #isScheduled = false;
  #isHeld = false;
  #looks = 0;
  #steps = 0;

  constructor(table: RecordTable, perform: Perform) {
    this.table = table;
    this.#perform = perform;
  }

  add(name: string, owner: EntryOwner, label: Label | undefined): EntryRecord {
    const record = new EntryRecord(name, owner, this.table.join(label), this.#onChange);
    this.table.records.set(name, record);
    return record;
  }

  /** For a name that has no child, or whose child is stopped by other means than a step. */
  forget(record: EntryRecord): void {
    this.#close(record, 'skipped');
    this.table.setWish(record, undefined);
    this.#waits.move(record, undefined);
    record.assign(undefined, undefined, false);
    if (record.step === undefined && this.table.records.delete(record.name)) this.table.leave(record);
    this.#onChange(record);
  }

  /** Has a name looked at. One with a step under way is looked at when that ends. */
  readonly queue = (record: EntryRecord): void => void (record.step ?? this.#waits.queue(record));

  /** Has every name that waits looked at, as settings or wishes have changed. */
  queueAll(): void {
    for (const key of this.#waits.keys.keys()) this.#waits.wakeAll(key);
    this.#schedule();
  }

  /** Has the names looked at that wait for their turn in a group, or for the entry of that name. */
  wakeWaitersFor(group: Group, name: string | undefined): void {
    this.table.onChange();
    if (this.#waits.keys.size === 0) return;
    this.#waits.wakeInOrder(group);
    this.#waits.wakeInOrder(group.down);
    this.#waits.wakeAll(name);
  }

  /** Lets no step begin until `writing` is over, so that none goes by a list that is half written. */
  async holding(writing: () => Promise<void>): Promise<void> {
    this.#isHeld = true;
    await writing().finally(() => {
      [this.#isHeld, this.#looks] = [false, 0];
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
    this.table.onChange();
    for (let next = this.#waits.next; next !== undefined && !this.#isHeld; next = this.#waits.next) {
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
      if (++this.#looks > LOOKS_IN_A_ROW && sliceIsSpent(time)) return false;
      const view = new View(record, this.table, time);
      const decision = decide(record, view, time);
      record.wait = typeof decision === 'object' ? decision : undefined;
      if (typeof decision === 'object') this.#wait(record, decision, view);
      else if (decision !== undefined) this.#begin(record, decision, view);
      else this.#settle(record);
    }
    return true;
  }

  #settle(record: EntryRecord): void {
    this.#close(record, 'unchanged');
    if (record.accepted === undefined) return this.forget(record);
    this.table.setWish(record, undefined);
    this.#waits.move(record, undefined);
    this.#onChange(record);
  }

  /** Makes the outcomes final. A restart that is not made now is not made later, when nobody expects it. */
  #close(record: EntryRecord, outcome: Outcome): void {
    const { wish, restart, failure } = record;
    if (wish?.outcome === 'deferred') Object.assign(wish, { outcome, error: failure?.error ?? wish.fault });
    unwatch(wish);
    unwatch(restart);
    if (record.wait?.reason !== 'pause') record.restart = undefined;
  }

  #wait(record: EntryRecord, wait: Wait, view: View): void {
    const { reason } = wait;
    const key = keyOf(record, wait, view);
    if (key === undefined) this.#waits.move(record, undefined);
    else this.#waits.wait(record, key, wait);
    if (key === undefined) this.#close(record, reason === 'retry' ? 'failed' : 'deferred');
    if (reason === 'pass') record.owner.loop?.trigger();
    if (reason === 'blockedBy') this.blockers.add(record);
    if (reason !== 'resource' || !record.group.down.has(record)) return;
    this.#waits.wakeInOrder(record.group);
    if (record.child || !record.isLeftDown) return;
    for (const other of this.table.awaitedByParked) if (other.child && other.list) this.queue(other);
  }

  #begin(record: EntryRecord, kind: StepKind, view: View): void {
    const { table } = this;
    const { wish, group } = record;
    const { slots, edit } = view;
    const isEarly = kind === 'start' && !record.accepted && !record.failure && view.hasReplacements;
    let step: Step;
    if (kind === 'replace' || kind === 'restart') {
      const batch = edit!.replacementsIn.get(group) ?? new Batch();
      const progress = { position: ++batch.begun, total: Math.max(batch.begun, batch.records.length) };
      step = { kind, wish: kind === 'replace' ? wish : undefined, restart: view.restart, slots, progress };
      group.down.add(record);
      edit!.onLongWait?.();
    } else {
      step = { kind, wish, restart: undefined, slots };
      if (kind === 'evict' && record.isUp) record.noteTakenDown(record.isLeftDown);
    }
    // A child that was evicted takes back what is still free, so that it can go back to its old version.
    const kept = table.canRefill(record) ? record.accepted!.resources : table.held.of(record);
    const more =
      kind === 'start' || kind === 'replace' || kind === 'revive' ? neededBy(record) : NO_RESOURCES;
    table.hold(record, more.length === 0 ? kept : [...kept, ...more]);
    table.onChange();
    this.#waits.move(record, undefined);
    record.step = step;
    this.#steps++;
    slots.running++;
    edit!.active++;

    const result = this.#perform(record, table, step);
    if (!(result instanceof Promise)) return this.#end(record, edit!, result, isEarly);
    void result
      .catch((cause): Result => ({ ...failed(record.name, cause), wasCutShort: true }))
      .then((late) => this.#end(record, edit!, late, isEarly));
  }

  /** The step has its outcome. A stop that is overdue goes on after that. */
  #end(record: EntryRecord, edit: Edit, result: Result, isEarly: boolean): void {
    const { owner, group, overdue } = record;
    const step = record.step!;
    const { kind, wish, restart } = step;
    const { error, attempt, wasCutShort } = result;
    step.slots.running--;
    edit.active--;
    if (kind === 'stop') edit.stoppedAt = now();

    if (result.wasTakenBack) {
      if (step.progress) (edit.replacementsIn.get(group) ?? new Batch()).begun--;
      if (wasCutShort) this.#close(record, 'deferred');
    } else if (attempt !== undefined && isEarly && !wish!.hasFailedEarly) {
      wish!.hasFailedEarly = true;
    } else {
      if (attempt !== undefined) noteFailure(record, error!, attempt);
      answer(wish, record, kind, result);
      answer(restart, record, kind, result);
    }
    if (result.wasTakenBack && record.restart !== restart) unwatch(restart);
    if (restart !== undefined && !result.wasTakenBack) {
      if (error && !attempt && group.label !== undefined && record.hasFallback)
        restart.edit.restart!.halted.add(group);
      // A restart often follows a repair, so a version that was refused is tried again without its wait.
      if (!error && kind === 'restart' && record.failure)
        owner.loop?.retryAt((record.failure.retryAt = now()));
      if (record.restart === restart) record.restart = undefined;
      unwatch(restart);
    }
    const isMet = result.outcome !== undefined && attempt === undefined && !wasCutShort;
    if (isMet || wasCutShort || record.wish !== wish) unwatch(wish);
    if (isMet && record.wish === wish && !record.isLeaving) this.table.setWish(record, undefined);

    const rests = wasCutShort === true && record.wish === wish && record.restart === undefined;
    if (overdue === undefined) return this.#finish(record, edit, rests);
    this.#wakeAfter(record, step, edit);
    void overdue.then(() => this.#finish(record, edit, rests));
  }

  /** A name that `rests` is not looked at until a pass asks for it again. */
  #finish(record: EntryRecord, edit: Edit, rests: boolean): void {
    const step = record.step!;
    record.step = record.overdue = undefined;
    this.#steps--;
    if (record.accepted === undefined && record.wish?.version === undefined) this.forget(record);
    else if ((record.wish ?? record.restart) !== undefined && !rests) this.queue(record);
    this.#release(record, record.child !== undefined && record.end === undefined);
    this.#wakeAfter(record, step, edit);
  }

  #wakeAfter(record: EntryRecord, { kind, wish, slots }: Step, edit: Edit): void {
    const waits = this.#waits;
    waits.wakeInOrder(record.owner);
    this.#onChange(record);
    if (waits.keys.size === 0) return;
    const batches = [
      wish?.order?.level,
      edit.stops,
      edit.replacementsIn.get(record.group),
      edit.replacements,
    ];
    for (const key of [slots, ...batches]) waits.wakeInOrder(key);
    if (record.wish?.version === undefined || kind === 'evict') return;
    // The wish is not met, so a ring may have come to a halt, and a child that it took down has to be refilled.
    waits.wakeAll(RESOURCES);
    if (kind !== 'refill') for (const member of record.group.down) if (member.list) this.queue(member);
  }

  readonly #onChange = (record: EntryRecord): void => {
    if (record.step === undefined && (record.end !== undefined || !record.accepted))
      this.#release(record, false);
    record.owner.share?.onChange(record.name);
    this.wakeWaitersFor(record.group, record.name);
  };

  /** Lets go of the record's resources, or of all but those of the accepted version. */
  #release(record: EntryRecord, isThere: boolean): void {
    const before = this.table.held.of(record);
    this.table.hold(record, isThere ? record.accepted!.resources : NO_RESOURCES);
    if (before.length === 0) return;
    for (const other of this.table.wanted.against(record, before))
      if (other.wait?.reason === 'resource' || other.wait?.reason === 'ring') this.queue(other);
  }

  /** An edit with no step under way is over, unless one of its names waits for a step that will end. */
  #check(edit: Edit): void {
    const [{ wishes }, time] = [edit, now()];
    const stuck: EntryRecord[] = [];
    for (let i = 0; stuck.length < edit.watched; i++) {
      const at = (edit.cursor + i) % wishes.length;
      if (!wishes[at]!.isWatched || wishes[at]!.edit !== edit) continue;
      const record = this.table.records.get(wishes[at]!.name)!;
      const view = new View(record, this.table, time);
      const decision = record.step ?? decide(record, view, time);
      // Names that take turns are woken one by one, so this one may be free to go and not know it.
      if (typeof decision !== 'object') return this.queue(record);
      const isAnyMoving = this.#steps > 0 || view.elsewhere?.replacing;
      if (isAnyMoving && view.outlook !== 'stuck') return ((edit.cursor = at), edit.onLongWait?.());
      stuck.push(record);
    }
    for (const record of stuck) this.#close(record, 'deferred');
    this.blockers.reportCircles(stuck, this.table);
    this.#followed.get(edit)!.resolve();
    this.#followed.delete(edit);
  }
}

const RESOURCES = Symbol('resources');

/** What is waited for, as the key of the list that its end wakes. There is none where only a pass ends the wait. */
function keyOf(
  { owner, group, wish, isUp }: EntryRecord,
  { reason, name, until }: Wait,
  view: View,
): unknown {
  // Children that are down wait for a slot in a list of their own, so that a rollout cannot keep them waiting.
  if (reason === 'concurrency') return isUp || view.slots !== owner.slots ? view.slots : owner;
  if (reason === 'maxUnavailable') return group;
  if (reason === 'ring') return group.down;
  if (reason === 'resource') return RESOURCES;
  if (reason === 'stopOrder') return wish!.order!.after;
  if (reason === 'stops') return view.edit!.stops;
  if (reason !== 'replacements') return name;
  return until === undefined ? view.edit!.replacements : view.edit!.replacementsIn.get(group);
}

function answer(
  wish: Wish | undefined,
  record: EntryRecord,
  kind: StepKind,
  { outcome, error }: Result,
): void {
  if (wish === undefined) return;
  if (kind === 'refill') wish.wasRefilled = record.isUp;
  if (kind === 'evict') wish.wasEvicted = true;
  wish.outcome = outcome ?? wish.outcome;
  if (error !== undefined) wish.error = error;
}
