// How a group stands on this host: what a rollout has down, and which failure holds the rest up.
import type { AnySettings } from '../populator-settings.js';
import type { EntryRecord, Group } from './record.js';
import type { RecordTable } from './table.js';

/** One broken tenant must not freeze the others for ever. Copies of one worker would all break, so they wait. */
const MAX_DOWN_WAIT_WITHOUT_GROUP = 600_000;

export interface GroupCounts {
  /** The members that are being replaced, or are down and about to be. */
  replacing: number;
  /** Those that were left down. The `parked` ones are missing and wait for a resource, and are not in `down`. */
  readonly down: string[];
  readonly parked: string[];
  /** Whether a cycle is being broken. */
  hasEvicted: boolean;
  /** When the first of those that were left down stops counting. */
  until?: number;
}

/** Counts the members other than `self`, and drops those from `down` that are back. */
export function countGroup(
  group: Group,
  table: RecordTable,
  settings: AnySettings,
  now: number,
  self?: EntryRecord,
): GroupCounts {
  const { maxDownWait = group.label === undefined ? MAX_DOWN_WAIT_WITHOUT_GROUP : Infinity } = settings;
  const counts: GroupCounts = { replacing: 0, down: [], parked: [], hasEvicted: false };
  for (const member of group.down) {
    if (member === self) continue;
    const { name, step, wish, watched, failure } = member;
    const end = (member.history?.downSince ?? 0) + maxDownWait;
    const lacksResource = table.lacksResource(member);
    const isWanted = watched && member.hasBeenReady && !member.isCurrent && failure?.isDue !== false;
    counts.hasEvicted ||= wish?.wasEvicted === true && watched !== undefined && !wish.wasRefilled;
    if (step?.kind === 'evict') counts.parked.push(name);
    else if (step ? !member.overdue : isWanted && !member.isUp && !lacksResource) counts.replacing++;
    else if (!member.isLeftDown || now >= end) group.down.delete(member);
    else {
      counts[lacksResource && !member.child ? 'parked' : 'down'].push(name);
      if (end < (counts.until ?? Infinity)) counts.until = end;
    }
  }
  return counts;
}

/** Of several members that have failed, only the first is retried. A retry that needs a resource lets others move. */
export function failedMemberOf(group: Group, table: RecordTable, self?: EntryRecord): string | undefined {
  for (const member of group.label === undefined ? [] : group.failed) {
    if (member === self) break;
    if (!(member.failure!.isDue && table.lacksResource(member))) return member.name;
  }
  return undefined;
}
