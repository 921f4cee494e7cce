import { List } from '../../core/list.js';
import type { Label } from '../reconcile/callbacks.js';
import type { EntryRecord, Obstacle } from '../reconcile/record.js';
import type { Task } from './task.js';

/** Entries that are replaced in turn, within `maxUnavailable`. Those that have no label are one group too. */
export class Group {
  readonly label: Label | undefined;
  /** How many records belong to it. */
  size = 0;
  /** The replacements that wait to take a running child down. */
  readonly queue = new List<Task>();
  isWoken = false;
  /** The records that are being replaced. */
  readonly replacing = new Set<EntryRecord>();
  /** The records whose wanted version has failed its trial, in the order of their first failures. */
  readonly failed = new Set<EntryRecord>();
  /** The records that a failed replacement may have left down. */
  readonly restored = new Set<EntryRecord>();

  constructor(label: Label | undefined) {
    this.label = label;
  }

  /** Another member whose failure keeps this one waiting. Of several that have failed, only the first is retried. */
  blockerOf(record: EntryRecord, counts = isNotParked): EntryRecord | undefined {
    if (this.label === undefined) return undefined;
    for (const member of this.failed) {
      if (member === record) break;
      if (counts(member)) return member;
    }
    return undefined;
  }

  /** The members that are down from a failed replacement, and are not being replaced again just now. */
  leftDown(): EntryRecord[] {
    for (const member of this.restored) if (!member.isLeftDown) this.restored.delete(member);
    return [...this.restored].filter((member) => !this.replacing.has(member));
  }

  /** Whether the task may take its child down: now, after a step that is to come, or not in this pass. */
  admits({ record, pass, isPlainRestart }: Task): 'now' | 'later' | Obstacle {
    const blocker = (isPlainRestart ? undefined : this.blockerOf(record)) ?? pass.failedRestarts.get(this);
    if (blocker !== undefined) return isAboutToAct(blocker) ? 'later' : { kind: 'group', name: blocker.name };
    const down = this.leftDown().filter((member) => member !== record);
    if (this.replacing.size + down.length < (pass.context.settings.maxUnavailable ?? 1)) return 'now';
    if (this.replacing.size > 0 || down.some(isAboutToAct)) return 'later';
    return { kind: 'maxUnavailable', name: down[0]!.name };
  }
}

/** One that waits for a resource lets the others go ahead, as one of them may have it. */
function isNotParked({ tasks }: EntryRecord): boolean {
  return tasks?.[0]!.rival === undefined;
}

/** Whether the record has a step under way, or one that waits for no other member of its group. */
function isAboutToAct({ tasks, group }: EntryRecord): boolean {
  const task = tasks?.[0];
  return task !== undefined && (task.state === 'running' || (task.state === 'queued' && task.lane !== group));
}
