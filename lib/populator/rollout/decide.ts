// Every rule of a rollout. Nothing here changes a record, calls a user's function or reads the clock.
import { type AnySettings, countOf } from '../populator-settings.js';
import type { EntryRecord, StepKind } from './record.js';
import type { View } from './view.js';
import type { Wait } from './wait-lists.js';

/** How long a new entry waits for the replacements of its group, which may give up something that it needs. */
const NEW_ENTRY_WAIT_MS = 1000;

/**
 * What to do next for a name that has no step under way: a step, a wait, or nothing at all.
 *
 * Say that `a`, `b` and `c` are one group with `maxUnavailable: 1`, on the ports 1, 2 and 3. A new list swaps the
 * ports of `a` and `b`, and gives `c` a new version.
 *
 *     name  what it sees                                decision
 *     a     b has port 2, and waits for a: a cycle      evict (1 down)
 *     b     a still has port 1                          wait for the resource
 *     c     1 is down, and 1 may be                     wait for maxUnavailable
 *     b     port 1 is free, and a needs b to move       replace (2 down: breaking a cycle may take one more)
 *     a     port 2 is free, and a is down already       replace (1 down)
 *     c     none is down                                replace (1 down)
 *
 * Had the new version of `b` failed, `b` would be back on port 2 and wait for a retry. Then the wait of `a` would have
 * no end in sight, so `a` would be refilled on port 1, and both `a` and `c` would wait for their group.
 */
export function decide(record: EntryRecord, view: View, now: number): StepKind | Wait | undefined {
  const needed = stepFor(record, view);
  if (needed === undefined) return record.wish?.fault === undefined ? undefined : { reason: 'retry' };
  // A pause must not leave a child down that was only stopped to make room.
  if (view.isPaused)
    return view.isWatched && record.isLeftDown && view.canRefill ? 'refill' : { reason: 'pause' };

  const obstacle = needed === 'stop' ? undefined : obstacleTo(needed, record, view);
  const step = obstacle === undefined ? needed : wayAround(obstacle, record, view);
  if (step === undefined) return obstacle;
  return waitForTurn(step, record, view, now) ?? (view.isWatched ? step : { reason: 'pass' });
}

/** The step that would bring the name closer to its wish, were nothing in its way. */
function stepFor(record: EntryRecord, view: View): StepKind | undefined {
  if (record.isLeaving) return record.accepted === undefined ? undefined : 'stop';
  if (!view.isOwn) return undefined;
  if (view.restart !== undefined) return 'replace';
  if (record.wish === undefined) return undefined;
  if (!record.isCurrent) return record.hasBeenReady ? 'replace' : 'start';
  return repairFor(record, view.settings);
}

/** The step for a name that has the right version. A child that has crashed is left to its supervisor. */
export function repairFor({ child, end }: EntryRecord, { rerun }: AnySettings): StepKind | undefined {
  if (end !== undefined && rerun === false) return undefined;
  if (child === undefined) return 'start';
  if (child.state === 'stopped' || child.state === 'terminating') return 'revive';
  return child.state === 'backing-off' && !child.spec.backoff ? 'restore' : undefined;
}

/** A wait that may never end: for a retry, a blocker, a failed or missing member of the group, or a resource. */
function obstacleTo(step: StepKind, record: EntryRecord, view: View): Wait | undefined {
  const { failure, wish, isUp } = record;
  if (
    failure?.isDue === false &&
    !wish?.hasFailedEarly &&
    (view.restart === undefined || (record.hasFallback && !record.isCurrent))
  )
    return { reason: 'retry' };
  if (wish?.blocker !== undefined && record.accepted === undefined)
    return { reason: 'blockedBy', name: wish.blocker };
  // A child that is down may always be replaced. But a missing child is best served by the version
  // that is known to work.
  const failed = step === 'replace' && !record.isCurrent && (isUp || view.canRefill) && view.failedMember;
  if (failed) return { reason: 'group', name: failed };
  if (step === 'replace' && isUp) {
    const { size, down, until } = view.group;
    const excess = down.length - mostDown(view, size);
    if (excess >= 0) return { reason: 'maxUnavailable', name: down[0], until, hasOtherCauses: excess > 0 };
  }
  const name = step === 'restore' ? undefined : view.resourceHolder;
  return name === undefined ? undefined : { reason: 'resource', name };
}

/** What can be done for the name while its wanted version has to wait. */
function wayAround({ reason }: Wait, record: EntryRecord, view: View): StepKind | undefined {
  if (reason === 'maxUnavailable') return undefined;
  const canRestart = record.hasFallback && (record.child !== undefined || view.canRefill);
  if (canRestart && view.restart?.edit.restart!.isLatest === false) return 'restart';
  // Once for each pass, so that no cycle can keep a child going down and up.
  const mayEvict = reason === 'resource' && view.holdsResources && !record.wish?.wasEvicted;
  if (mayEvict && view.outlook === 'cycle') return 'evict';
  if (record.isCurrent || !view.canRefill) return undefined;
  // While a cycle is still moving, a refill would take back the resource that the eviction has freed.
  const mayBeMoving = reason === 'resource' || (reason === 'group' && record.isLeftDown);
  return mayBeMoving && view.outlook === 'moving' ? undefined : 'refill';
}

/** A wait that other steps will end: for stops, for replacements, for room in the group, or for a free slot. */
function waitForTurn(step: StepKind, record: EntryRecord, view: View, now: number): Wait | undefined {
  let wait: Wait | undefined;
  if (step === 'stop') {
    if (view.hasEarlierStop) return { reason: 'stopOrder' };
    const name = view.successor;
    if (name !== undefined) return { reason: 'successor', name };
  } else if (step !== 'refill' && view.hasStops) {
    return { reason: 'stops' };
  } else if (step === 'start' && record.accepted === undefined) {
    const { edit, hasFailedEarly, isSuccessor } = record.wish!;
    if (hasFailedEarly && !record.failure?.isDue && view.hasReplacements) return { reason: 'replacements' };
    const until = edit.stoppedAt + Math.min(NEW_ENTRY_WAIT_MS, view.settings.maxStopWait ?? Infinity);
    // A replacement may be waiting for the stop that waits for a successor.
    if (now < until && !record.failure && !isSuccessor && view.hasReplacementsInGroup)
      return { reason: 'replacements', until };
  } else if (record.isUp || (step === 'evict' && record.isLeftDown && record.child !== undefined)) {
    wait = waitForRoom(step, record, view);
  }
  return wait ?? (view.hasFreeSlot ? undefined : { reason: 'concurrency' });
}

/**
 * Keeps a group within `maxUnavailable`, or one more while a cycle is being broken. A child that is parked, which means
 * missing and waiting for a resource, does not count for the names that have to move before it can start again.
 */
function waitForRoom(step: StepKind, { failure, isUp }: EntryRecord, view: View): Wait | undefined {
  const { size, replacing, down, parked, hasEvicted, until } = view.group;
  const room = mostDown(view, size) - replacing - down.length;
  const name = replacing > 0 ? undefined : (down[0] ?? parked[0]);
  const isAwaited = parked.length > 0 && view.isAwaitedByParked;
  // A second eviction is made only where the first child cannot start without it, as when a resource is shared.
  if (step === 'evict')
    return (isAwaited && isUp) || ((room > 0 || !isUp) && parked.length === 0 && !hasEvicted)
      ? undefined
      : { reason: 'cycle', name, until };
  // The rest of a group may be waiting for a member that has failed, so its retry goes first too.
  const isFirst = isAwaited || failure !== undefined;
  const counted = !isFirst ? parked.length : replacing === 0 ? 0 : Math.max(0, parked.length - 1);
  return room > counted ? undefined : { reason: 'maxUnavailable', name, until, isFirst };
}

function mostDown({ settings: { maxUnavailable = 1 } }: View, size: number): number {
  return Math.max(1, Math.floor(countOf(maxUnavailable, size)));
}
