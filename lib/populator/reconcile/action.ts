import { now } from '../../core/time/clock.js';
import { isOwnName, versionOf } from './callbacks.js';
import type { PassContext } from './context.js';
import type { Desired } from './desired.js';
import type { EntryRecord } from './record.js';
import { matches } from './version.js';

/** What a pass wants of a name: that it run as listed, that it be replaced even so, or that it stop. */
export type Goal = 'match' | 'restart' | 'stop';

/** The next thing to do for a record. */
export type Action =
  | 'none'
  // The right to run the name was lost since the plan was made.
  | 'skip'
  | 'stop'
  // A first start, or that of a version which was accepted before.
  | 'start'
  // The supervisor has kept the child, stopped.
  | 'revive'
  // The old version has not come back from a failed replacement, and has no backoff of its own to wait for.
  | 'restore'
  | 'replace'
  // The wanted version has failed, and its next try is not due.
  | 'wait'
  // There is no telling whether it has changed.
  | { readonly opaque: object };

let opaque: object | undefined;
const noteDoubt = (object: object): void => void (opaque = object);

/** Decides, and changes nothing. The record is missing for a name that is new. */
export function actionFor(
  record: EntryRecord | undefined,
  name: string,
  goal: Goal,
  { settings, pool }: PassContext,
  list: Desired,
): Action {
  if (goal === 'stop') return 'stop';
  // A new entry's version is asked for too, so that a `version` that throws refuses the pass before any change.
  const wanted = versionOf(name, list.get(name), settings);
  if (record === undefined) return 'start';
  const { child, version, failure } = record;
  if (goal === 'restart') return child === undefined || isOwnName(name, settings) ? 'replace' : 'none';

  opaque = undefined;
  const isCurrent = version !== undefined && matches(version.snapshot, wanted, noteDoubt);
  const doubt = opaque as object | undefined;
  if (isCurrent && record.end !== undefined && settings.rerun === false) return 'none';

  const isMisplaced =
    pool.isPartitioned && child !== undefined && version!.isRouted && !pool.isHome(child, list.keyOf(name));
  const mustChange = (!isCurrent || isMisplaced) && (child === undefined || isOwnName(name, settings));
  if (mustChange || child === undefined) {
    if (failure?.mustWait && now() < failure.retryAt && matches(failure.snapshot, wanted)) return 'wait';
    return mustChange && record.hasBeenReady ? 'replace' : 'start';
  }
  if (child.state === 'stopped' || child.state === 'terminating') return 'revive';
  if (child.state === 'backing-off' && !child.spec.backoff) return 'restore';
  return isCurrent && doubt !== undefined ? { opaque: doubt } : 'none';
}
