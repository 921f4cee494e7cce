import type { Exit } from '../../core/child/exit.js';
import type { PopulatorError } from '../../core/errors.js';
import { now } from '../../core/time/clock.js';
import type { Desired } from '../reconcile/desired.js';
import type { EntryRecord } from '../reconcile/record.js';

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
  /** While it is `replacing`: which of its group's replacements this is, from 1, and how many the pass has. */
  readonly progress?: { readonly position: number; readonly total: number };
}

/** @internal */
export function statusOf(name: string, record: EntryRecord | undefined): EntryStatus {
  if (record === undefined) return { name, state: 'starting' };
  const { child, failure, end } = record;
  const task = record.tasks?.[0];
  if (task?.state === 'running' && task.version !== undefined) {
    return { name, state: task.trial === undefined ? 'starting' : 'replacing' };
  }
  if (failure !== undefined)
    return { name, state: 'failed', error: failure.error, ...retryIn(failure.retryAt) };
  const isWaiting = record.tasks?.some(
    ({ state, change }) => state !== 'lingering' && change.action === 'replace',
  );
  if (isWaiting || record.obstacle !== undefined || task?.rival !== undefined)
    return { name, state: 'deferred' };
  if (end !== undefined) return { name, state: end.error === undefined ? 'finished' : 'failed', ...end };
  if (child?.state !== 'backing-off') return { name, state: record.isUp ? 'running' : 'starting' };
  return { name, state: 'failed', error: child.life!.notAlive(), ...retryIn(child.backoff!.until) };
}

/** @internal */
export function detailsOf(name: string, record: EntryRecord | undefined, list: Desired): EntryDetails {
  const { version, history, lastChild, obstacle } = record ?? {};
  const task = record?.tasks?.[0];
  const failedStarts = history?.failedStarts ?? 0;
  const waitingFor =
    task?.rival === undefined ? obstacle : ({ kind: 'resource', name: task.rival.name } as const);
  return {
    ...statusOf(name, record),
    ...(list.has(name) && { listed: list.get(name) }),
    ...(version !== undefined && { current: version.entry }),
    hasEnded: record?.end !== undefined,
    // The very first start is no restart.
    restarts: lastChild === undefined ? Math.max(0, failedStarts - 1) : lastChild.restarts + failedStarts,
    ...(history?.lastExit !== undefined && { lastExit: history.lastExit }),
    ...(typeof waitingFor === 'object' && { waitingFor }),
    ...(task?.position !== undefined && {
      progress: { position: task.position, total: task.pass.totalOf(task.group) },
    }),
  };
}

function retryIn(time: number): { retryIn?: number } {
  return time === Infinity ? {} : { retryIn: Math.max(0, Math.ceil(time - now())) };
}
