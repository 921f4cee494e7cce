import type { Owner } from '../../core/child/life.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { Group } from '../rollout/group.js';
import { Resources } from '../rollout/resources.js';
import { Scheduler } from '../rollout/scheduler.js';
import { type Label, NO_RESOURCES } from './callbacks.js';
import type { RecordOwner } from './context.js';
import { EntryRecord } from './record.js';

/** By the supervisor's owner, which is the same for each of its lives. */
const tables = new WeakMap<Owner, RecordTable>();

/** The records of one supervisor, which all its populators share. */
export class RecordTable {
  readonly records = new Map<string, EntryRecord>();
  readonly resources = new Resources();
  readonly scheduler = new Scheduler();
  readonly #groups = new Map<Label | undefined, Group>();
  #supervisor: Engine;

  private constructor(supervisor: Engine) {
    this.#supervisor = supervisor;
  }

  /** A supervisor that has none yet takes over `earlier`, if that is the table of one which has exited. */
  static of(supervisor: Engine, earlier?: RecordTable): RecordTable {
    const isVacant = earlier !== undefined && !earlier.#supervisor.alive;
    const table = tables.get(supervisor.owner) ?? (isVacant ? earlier : new RecordTable(supervisor));
    if (table.#supervisor.owner !== supervisor.owner) tables.delete(table.#supervisor.owner);
    table.#supervisor = supervisor;
    tables.set(supervisor.owner, table);
    return table;
  }

  findGroup(label: Label | undefined): Group | undefined {
    return this.#groups.get(label);
  }

  /** The record of a name, made if need be, and now in the charge of `owner` and in the group `label`. */
  take(name: string, owner: RecordOwner, label: Label | undefined): EntryRecord {
    let group = this.#groups.get(label);
    if (group === undefined) this.#groups.set(label, (group = new Group(label)));
    let record = this.records.get(name);
    if (record === undefined) {
      this.records.set(name, (record = new EntryRecord(name, owner, group)));
      group.size++;
    } else if (record.group !== group) {
      if (record.group.failed.has(record)) group.failed.add(record);
      if (record.group.restored.has(record)) group.restored.add(record);
      this.#leaveGroup(record);
      (record.group = group).size++;
    }
    record.owner = owner;
    return record;
  }

  drop(record: EntryRecord): void {
    if (this.records.get(record.name) !== record) return;
    this.records.delete(record.name);
    this.resources.hold(record, NO_RESOURCES);
    this.#leaveGroup(record);
  }

  /** Forgets a name whose child was stopped by other means than a pass, and calls off what waits to be done for it. */
  forget(name: string): void {
    const record = this.records.get(name);
    if (record === undefined) return;
    this.drop(record);
    for (const task of record.tasks?.toReversed() ?? []) this.scheduler.cancel(task, 'skipped');
  }

  #leaveGroup(record: EntryRecord): void {
    const { group } = record;
    group.failed.delete(record);
    group.restored.delete(record);
    if (--group.size === 0) this.#groups.delete(group.label);
  }
}
