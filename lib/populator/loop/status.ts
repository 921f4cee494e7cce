import type { Exit } from '../../core/child/exit.js';
import type { PopulatorError } from '../../core/errors.js';
import { now } from '../../core/time/clock.js';
import type { Desired } from '../reconcile/desired.js';
import { decide } from '../rollout/decide.js';
import type { EntryRecord } from '../rollout/record.js';
import type { RecordTable } from '../rollout/table.js';
import { View } from '../rollout/view.js';

export type EntryState = 'running' | 'starting' | 'replacing' | 'deferred' | 'failed' | 'finished';

/** How one entry of the list stands. */
export interface EntryStatus {
  readonly name: string;
  readonly state: EntryState;
  /** Why it has `failed`. An older version may still be running. */
  readonly error?: PopulatorError;
  /** Milliseconds until the next try, if there is to be one. */
  readonly retryIn?: number;
}

/** All that a populator knows of one entry. */
export interface EntryDetails<Entry = unknown> extends EntryStatus {
  /** The entry as the latest good list has it. There is none for a child that is being stopped. */
  readonly listed?: Entry;
  /** The entry that its child was started from. During a replacement, that is the old one. */
  readonly current?: Entry;
  /** Whether that version has ended for good. */
  readonly hasEnded: boolean;
  /** How often it was restarted, failed first starts included. */
  readonly restarts: number;
  /** Its latest exit that nobody asked for. */
  readonly lastExit?: Exit;
  /** What it is `deferred` by, and which entry is the cause. There is none if it waits for its turn, or for a pause to end. */
  readonly waitingFor?: {
    readonly kind: 'group' | 'maxUnavailable' | 'resource' | 'blockedBy';
    readonly name: string;
  };
  /** While it is `replacing`: which of its group's replacements this is, from 1, and how many its list has brought. */
  readonly progress?: { readonly position: number; readonly total: number };
}

/** The waits that `describe` tells of. */
const OBSTACLES: readonly unknown[] = ['group', 'maxUnavailable', 'resource', 'blockedBy'];

/** @internal Cheap enough to ask of every entry, as it makes no error. */
export function stateOf(record: EntryRecord | undefined): EntryState {
  if (record === undefined) return 'starting';
  const { step, wait, wish, end } = record;
  if (step?.kind === 'start') return 'starting';
  if (step?.kind === 'evict' || (step?.progress && !record.overdue)) return 'replacing';
  if ((record.failure ?? wish?.fault) !== undefined && !wish?.hasFailedEarly) return 'failed';
  const isChanged = record.hasBeenReady && (record.restart !== undefined || !record.isCurrent);
  if (isChanged || (wish?.version && (OBSTACLES.includes(wait?.reason) || wait?.reason === 'pause')))
    return 'deferred';
  if (end !== undefined) return end.error === undefined ? 'finished' : 'failed';
  if (record.child?.state === 'backing-off') return 'failed';
  return record.isUp ? 'running' : 'starting';
}

/** @internal */
export function statusOf(name: string, record: EntryRecord | undefined): EntryStatus {
  const state = stateOf(record);
  if (state !== 'failed') return { name, state };
  const { child, failure, wish, end } = record!;
  if (failure !== undefined) return { name, state, error: failure.error, ...retryIn(failure.retryAt) };
  if (wish?.fault !== undefined) return { name, state, error: wish.fault };
  if (end !== undefined) return { name, state, ...end };
  return { name, state, error: child!.life!.notAlive(), ...retryIn(child!.backoff!.until) };
}

/** @internal */
export function detailsOf(
  name: string,
  record: EntryRecord | undefined,
  list: Desired,
  table: RecordTable,
): EntryDetails {
  const { accepted, history, lastChild, step } = record ?? {};
  const failedStarts = history?.failedStarts ?? 0;
  const waitingFor = record && obstacleOf(record, table);
  return {
    ...statusOf(name, record),
    ...(list.has(name) && { listed: list.get(name) }),
    ...(accepted !== undefined && { current: accepted.entry }),
    hasEnded: record?.end !== undefined,
    // The very first start is no restart.
    restarts: lastChild === undefined ? Math.max(0, failedStarts - 1) : lastChild.restarts + failedStarts,
    ...(history?.lastExit !== undefined && { lastExit: history.lastExit }),
    ...(waitingFor !== undefined && { waitingFor }),
    ...(step?.progress && { progress: step.progress }),
  };
}

/** Names that take turns are woken one by one, so the wait on the record may be out of date. */
function obstacleOf(record: EntryRecord, table: RecordTable): EntryDetails['waitingFor'] {
  table.counts.clear();
  const wait = record.wait && decide(record, new View(record, table, now()), now());
  const { reason: kind, name } = typeof wait === 'object' ? wait : {};
  return name !== undefined && OBSTACLES.includes(kind)
    ? ({ kind, name } as EntryDetails['waitingFor'])
    : undefined;
}

function retryIn(time: number): { retryIn?: number } {
  return time === Infinity ? {} : { retryIn: Math.max(0, Math.ceil(time - now())) };
}
