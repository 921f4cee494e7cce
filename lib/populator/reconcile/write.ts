// How a pass writes the wishes of its list onto the records.
import { now } from '../../core/time/clock.js';
import { type Pausable, STRIDE } from '../../core/time/pacing.js';
import { Batch, type Edit, unwatch, type Wish, wishFor } from '../rollout/edit.js';
import type { Executor } from '../rollout/executor.js';
import type { EntryRecord } from '../rollout/record.js';
import { clash, type Label, NO_RESOURCES } from '../rollout/resources.js';
import { acceptedBy, type Difference } from './compare.js';

export interface Writing {
  readonly executor: Executor;
  readonly edit: Edit;
  readonly restart?: ReadonlySet<string>;
  /** Whether to wait for, and report, the wishes that an earlier pass is still watching. */
  readonly isAwaited: boolean;
  /** A plan must not put the real children in the care of its copies of the records. */
  readonly isPlan?: boolean;
}

/** The names are queued in the order of a pass: stops, replacements, and then starts. */
export function* write(found: Difference, writing: Writing): Pausable<void> {
  const { executor, edit } = writing;
  const { wanted } = executor.table;
  let steps = 0;
  edit.unchanged += found.unchanged;
  // Children that are down cost nothing to replace, and the rest of a group wait for a member that has failed.
  const [leaving, down, failed, up, others] = [[], [], [], [], []] as Ranks;

  // They are reported in the order of their starts, and stop last first.
  for (const { name, group } of found.removals.toReversed()) {
    leaving.push(writeWish(wishFor(name, edit, undefined), group, found, writing));
    if (++steps % STRIDE === 0) yield;
  }
  for (let i = 0; i < found.wishes.length; i++) {
    const record = writeWish(found.wishes[i]!, found.groups[i], found, writing);
    const { wish, restart, group, step } = record;
    const isReplaced =
      restart !== undefined || (record.hasBeenReady && !record.isCurrent && step?.kind !== 'stop');
    (!isReplaced ? others : !record.isUp ? down : record.failure ? failed : up).push(record);
    if (isReplaced && (wish!.edit === edit || restart?.edit === edit)) {
      if (!edit.replacementsIn.has(group)) edit.replacementsIn.set(group, new Batch());
      for (const batch of [edit.replacements, edit.replacementsIn.get(group)!]) batch.records.push(record);
    }
    if (++steps % STRIDE === 0) yield;
  }
  if (leaving.length > 0) yield* orderStops(leaving.reverse(), others, found, edit);
  for (const rank of [leaving, down, failed, up, others]) {
    for (const record of rank) {
      wanted.set(record, record.wish?.version?.resources ?? NO_RESOURCES);
      if (record.wish !== undefined) executor.queue(record);
      if (++steps % STRIDE === 0) yield;
    }
  }
}

type Ranks = [EntryRecord[], EntryRecord[], EntryRecord[], EntryRecord[], EntryRecord[]];

function writeWish(wish: Wish, label: Label | undefined, found: Difference, writing: Writing): EntryRecord {
  const { executor, edit } = writing;
  const { table } = executor;
  const { owner } = edit;
  const { name, version } = wish;
  const record = table.records.get(name) ?? executor.add(name, owner, label);
  const { wish: before, restart, step } = record;
  if (record.group.label !== label) record.group = table.join(label, record);
  if (version === undefined || record.owner.isClosed) {
    if (restart !== step?.restart) unwatch(restart);
    record.restart = undefined;
  }
  record.owner = owner;

  const child = found.untracked.size === 0 ? undefined : found.untracked.get(name);
  if (child !== undefined && (record.child ?? step) === undefined) {
    const { entry, snapshot = Symbol(), key = name, resources = NO_RESOURCES } = version ?? {};
    record.assign(child, acceptedBy(child) ?? { entry, snapshot, key, resources, home: undefined }, true);
    table.hold(record, resources);
    if (!writing.isPlan) child.controller = record;
  }

  const isRestarted = version !== undefined && writing.restart?.has(name) === true;
  if (before?.isWatched && isSame(record, before, wish)) {
    Object.assign(before, { version, blocker: wish.blocker });
    if (!writing.isAwaited) edit.note(name, 'deferred');
    else if (!isRestarted && edit.earlier.add(before.edit) && version !== undefined) edit.unchanged++;
  } else {
    table.setWish(record, wish);
    // An overdue stop was reported as done already. A name that is being restarted is reported by the restart.
    if (!isRestarted && !(version === undefined && step?.kind === 'stop')) watch(record, wish);
    // A step that has begun goes on, unless its start hangs.
    if (step?.wish !== undefined && !isSame(record, step.wish, wish))
      step.trial?.limitStart(owner.settings.maxStartWait ?? Infinity);
  }

  // A restart that has not begun answers a second call too.
  if (isRestarted && record.restart?.isWatched && record.restart !== step?.restart) {
    edit.wishes.push(record.restart);
    edit.earlier.add(record.restart.edit);
  } else if (isRestarted) {
    watch(record, (record.restart = wishFor(name, edit, version)));
  }
  const { failure } = record;
  if (failure !== undefined) {
    failure.isDue ||=
      !failure.mustWait || now() >= failure.retryAt || (isRestarted && edit.restart!.isLatest);
    if (!failure.isDue) owner.loop?.retryAt(failure.retryAt);
  }
  return record;
}

function watch(record: EntryRecord, wish: Wish): void {
  wish.isWatched = true;
  wish.wasMissing = record.child === undefined;
  wish.edit.watched++;
  wish.edit.wishes.push(wish);
}

function isSame({ step, accepted, child }: EntryRecord, { version: a }: Wish, { version: b }: Wish): boolean {
  // A step that has put its version in place may still be stopping the old one, when the new child goes missing.
  if (step?.kind === 'replace' && child === undefined && Object.is(accepted?.snapshot, a?.snapshot))
    return false;
  return a === undefined || b === undefined
    ? a === b
    : Object.is(a.snapshot, b.snapshot) && a.home === b.home;
}

/** Links each stop to those with the next lower `stopOrder`, and to the new entries that share a resource with it. */
function* orderStops(
  leaving: EntryRecord[],
  others: EntryRecord[],
  found: Difference,
  edit: Edit,
): Pausable<void> {
  const starting = new Map<Label, EntryRecord>();
  for (const record of others.toReversed())
    for (const { name } of (record.accepted ? undefined : record.wish?.version)?.resources ?? [])
      starting.set(name, record);
  const byOrder = new Map<number | undefined, EntryRecord[]>();
  found.removals.forEach(
    ({ order }, i) => byOrder.get(order)?.push(leaving[i]!) ?? byOrder.set(order, [leaving[i]!]),
  );
  let after: Batch | undefined;
  let steps = 0;
  for (const [order, records] of [...byOrder].sort(([a = -Infinity], [b = -Infinity]) => a - b)) {
    // Stops that have begun wait for nothing, so the next ones must wait for those before them too.
    const level = (records.every(({ step }) => step?.kind === 'stop') && after) || new Batch();
    for (const record of records) {
      const { wish, accepted } = record;
      if (wish === undefined) continue;
      // A shared resource that passes to a new entry, as in a renaming, always has a child that keeps it open.
      const successors = (accepted?.resources ?? []).flatMap((held) => {
        const next = starting.get(held.name);
        return next?.wish?.version === undefined || clash([held], next.wish.version.resources) ? [] : next;
      });
      for (const next of successors) next.wish!.isSuccessor = true;
      wish.order = { level, after, successors };
      level.records.push(record);
      if (wish.edit === edit && successors.length === 0) edit.stops.records.push(record);
      if (++steps % STRIDE === 0) yield;
    }
    if (order !== undefined) after = level;
  }
}
