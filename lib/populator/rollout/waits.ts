// Where a name waits, and which changes wake it.
import type { Edit } from './edit.js';
import type { EntryRecord, Group, Step } from './record.js';
import type { Resource } from './resources.js';
import type { RecordTable } from './table.js';
import type { View } from './view.js';
import { type Wait, WaitLists } from './wait-lists.js';

/** The wait lists for a resource: of names that have a child, and of those that have none. A release wakes both. */
const FOR_RESOURCE = Symbol('resource');
const PARKED = Symbol('parked');

export class Waits extends WaitLists<EntryRecord> {
  /** Returns false where only a pass can end the wait, so that the name is in no list. */
  add(record: EntryRecord, wait: Wait, view: View): boolean {
    const key = keyOf(record, wait, view);
    if (key === undefined) this.move(record, undefined);
    else this.wait(record, key, wait);
    // The name may have counted as about to be replaced.
    if (wait.reason === 'resource' && record.group.down.has(record)) this.wakeInOrder(record.group);
    return key !== undefined;
  }

  /** Wakes those that wait for their turn in the group, or for the entry of that name. */
  onChange(group: Group, name: string | undefined): void {
    if (this.isEmpty) return;
    this.wakeInOrder(group);
    this.wakeInOrder(group.cycleTurns);
    this.wakeAll(name);
  }

  /** Children that are down come first for the slot that is free, and then the rest of the record's group. */
  onStepEnd(record: EntryRecord, { kind, wish, slots, edit }: Step): void {
    if (this.isEmpty) return;
    this.wakeInOrder(slots.whileDown);
    this.onChange(record.group, record.name);
    for (const key of [slots, wish?.order?.level, edit.stops, ...replacementsOf(edit, record)])
      this.wakeInOrder(key);
    if (record.wish?.version === undefined || kind === 'evict') return;
    // The wish is not met, so a cycle may have come to a halt, and a child that it took down has to be refilled.
    this.wakeAll(PARKED);
    for (const member of kind === 'refill' ? [] : record.group.down)
      if (member.list && !member.child) this.queue(member);
  }

  onRelease(record: EntryRecord, resources: readonly Resource[], table: RecordTable): void {
    for (const other of table.wanted.against(record, resources))
      if (other.wait?.reason === 'resource' || other.wait?.reason === 'cycle') this.queue(other);
  }
}

function replacementsOf(edit: Edit, { group }: EntryRecord): [inGroup: unknown, all: unknown] {
  return [edit.replacementsIn.get(group), edit.replacements];
}

function keyOf(record: EntryRecord, { reason, name, until }: Wait, { slots, edit }: View): unknown {
  if (reason === 'concurrency') return record.isUp ? slots : (slots.whileDown ?? slots);
  if (reason === 'maxUnavailable') return record.group;
  if (reason === 'cycle') return record.group.cycleTurns;
  if (reason === 'resource') return record.child ? FOR_RESOURCE : PARKED;
  if (reason === 'stopOrder') return record.wish!.order!.after;
  if (reason === 'stops') return edit!.stops;
  return reason === 'replacements' ? replacementsOf(edit!, record)[until === undefined ? 1 : 0] : name;
}
