// The difference between a list and the records. It reads both, and changes neither.
import { PopulatorError } from '../../core/errors.js';
import { type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { PartitionKey } from '../../dynamic/partition-supervisor.js';
import type { Child } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import { show } from '../../text/describe.js';
import { isPopulator } from '../loop-kind.js';
import { type AnySettings, countOf } from '../populator-settings.js';
import { callbackFailed, listRefused } from '../refusal.js';
import { repairFor } from '../rollout/decide.js';
import { type Edit, type Wish, wishFor } from '../rollout/edit.js';
import type { EntryOwner } from '../rollout/owner.js';
import { EntryRecord, type Version } from '../rollout/record.js';
import type { Label } from '../rollout/resources.js';
import { blockerOf, groupOf, isOwnName, resourcesOf, stopOrderOf, versionOf } from './callbacks.js';
import type { Desired } from './desired.js';
import type { PoolView } from './pool-view.js';
import { matches, snapshot } from './version.js';

/** Which part of a list a pass deals with. By default that is all of it, and the names that it has dropped. */
export interface PassScope {
  readonly names?: readonly string[];
  /** Only the names whose child is missing, or whose wish is not met. */
  readonly isRefill?: boolean;
  /** The names to replace, changed or not. */
  readonly restart?: ReadonlySet<string>;
}

export class Difference {
  /** For the listed names that need a look, in the order of the list, and the group of each. */
  readonly wishes: Wish[] = [];
  readonly groups: (Label | undefined)[] = [];
  /** The names that the list has dropped, last child first, each with its `stopOrder`. */
  readonly removals: { name: string; order: number | undefined; group: Label | undefined }[] = [];
  /** The children of those names that no record knows yet. */
  readonly untracked = new Map<string, Child>();
  groupSizes: Map<Label | undefined, number> | undefined;
  unchanged = 0;
  /** How many names the populator owned before this list, and how many of those it drops. */
  owned = 0;
  dropped = 0;
}

export interface Comparison {
  readonly records: ReadonlyMap<string, EntryRecord>;
  readonly pool: PoolView;
  readonly settings: AnySettings;
  readonly edit: Edit;
}

export function* compare(list: Desired, scope: PassScope, comparison: Comparison): Pausable<Difference> {
  const { records, pool, settings, edit } = comparison;
  const found = new Difference();
  const names = scope.names?.filter((name) => list.has(name)) ?? list.names;
  let [listedRecords, listedChildren] = [0, 0];
  // Records are mostly in the order of the list, where the next is much cheaper to reach than by its hash.
  const inOrder = records.values();
  let likely = inOrder.next().value;
  for (let i = 0; i < names.length; i++) {
    if (i % STRIDE === STRIDE - 1) yield;
    const name = names[i]!;
    const record = likely?.name === name ? likely : records.get(name);
    if (record === likely) likely = inOrder.next().value;
    if (record !== undefined) listedRecords++;
    if (edit.owner.share?.holds(name) === false) continue;
    const key = list.keyOf(name);
    const other = (record?.child ?? record?.step) === undefined ? pool.find(name, key) : undefined;
    const untracked = other && !isPopulator(other.spec) && other.state !== 'dismissing' ? other : undefined;
    const child = record?.child ?? untracked;
    if (child !== undefined) listedChildren++;
    const hasOpenWish = (record?.wish ?? record?.restart) !== undefined;
    // Where a DynamicSupervisor forgets a child that was terminated, a Supervisor keeps it, stopped.
    if (scope.isRefill && !hasOpenWish && (record?.end || (child !== undefined && child.state !== 'stopped')))
      continue;

    // The version that another host of a cluster has passed on may be newer than the last good list.
    const refilled = scope.isRefill && !hasOpenWish ? record?.accepted?.entry : undefined;
    const entry = refilled ?? (scope.names === undefined ? list.entries[i] : list.get(name));
    const value = versionOf(name, entry, settings);
    const accepted = untracked === undefined ? record?.accepted : acceptedBy(untracked);
    incomparableObject = undefined;
    const isAccepted = isVersion(accepted, name, value);
    const fault = isAccepted ? incomparableObject : undefined;
    const home = pool.homeOf(key);
    const isRestarted = scope.restart?.has(name) === true;
    const isLeftAsItIs = isAccepted && !isRestarted && (record?.isAt(home) ?? true);
    const isUnchanged = isLeftAsItIs
      ? !hasOpenWish &&
        (untracked ?? fault ?? repairFor(record!, settings)) === undefined &&
        treatsChildrenAlike(record!.owner, comparison)
      : child !== undefined && (isRestarted || accepted !== undefined) && !isOwnName(name, settings);
    if (isUnchanged) {
      found.unchanged++;
      continue;
    }

    const same = isAccepted ? accepted : record && pendingVersion(record, value);
    const copy = same === undefined ? readEntry(name, snapshot, value) : same.snapshot;
    const resources = resourcesOf(name, entry, settings);
    const wish = wishFor(name, edit, { entry, snapshot: copy, key, resources, home });
    if (settings.blockedBy && !record?.hasBeenReady && !untracked)
      wish.blocker = blockerOf(name, entry, settings);
    if (fault !== undefined) wish.fault = incomparable(name, fault);
    if (untracked !== undefined) found.untracked.set(name, untracked);
    found.wishes.push(wish);
    found.groups.push(groupOf(name, entry, settings));
  }
  // Where every record and child is on the list, which is the usual case, there is no surplus to look for.
  const mayHaveSurplus = listedRecords < records.size || listedChildren < pool.size;
  if (mayHaveSurplus && scope.names === undefined) yield* findSurplus(found, list, scope, comparison);
  if (typeof settings.maxUnavailable === 'string') found.groupSizes = yield* measureGroups(list, comparison);
  return found;
}

/** Throws `TOO_MANY_REMOVALS` if a list drops more than it may. */
export function checkRemovals(dropped: number, owned: number, { maxRemovals = Infinity }: AnySettings): void {
  if (dropped <= countOf(maxRemovals, owned)) return;
  const problem = `The list would stop ${dropped} of ${owned} children, but maxRemovals is ${maxRemovals}.`;
  throw listRefused('TOO_MANY_REMOVALS', problem);
}

/** For an entry that is not from the list in hand. It throws as a pass would be refused. */
export function versionFor(
  name: string,
  entry: unknown,
  key: PartitionKey,
  settings: AnySettings,
  pool: PoolView,
): Version {
  const copy = readEntry(name, snapshot, versionOf(name, entry, settings));
  return {
    entry,
    snapshot: copy,
    key,
    resources: resourcesOf(name, entry, settings),
    home: pool.homeOf(key),
  };
}

/** An untracked child is taken to run the listed version, unless a populator of its partition knows better. */
export function acceptedBy({ controller }: Child): Version | undefined {
  return controller instanceof EntryRecord ? controller.accepted : undefined;
}

/** A call of `Populator.run` need not take over the records of an earlier call that has the same settings for them. */
function treatsChildrenAlike(
  other: EntryOwner,
  { edit: { owner }, settings: { minUptime, rerun } }: Comparison,
): boolean {
  if (other === owner || (owner.loop ?? other.loop) !== undefined) return other === owner;
  return other.settings.minUptime === minUptime && other.settings.rerun === rerun;
}

/** Set by `isVersion` when the entry holds an object whose hidden state may differ. */
let incomparableObject: object | undefined;
const noteIncomparable = (object: object): void => void (incomparableObject = object);
const isSnapshotOf = (value: unknown, before?: unknown): boolean => matches(before, value, noteIncomparable);

function isVersion(version: Version | undefined, name: string, value: unknown): boolean {
  return version !== undefined && readEntry(name, isSnapshotOf, value, version.snapshot);
}

/** The version that the name is waiting for or is starting, if that is `value`. */
function pendingVersion({ name, wish, step }: EntryRecord, value: unknown): Version | undefined {
  return [wish?.version, step?.wish?.version].find((version) => isVersion(version, name, value));
}

/** Reading an entry may run the user's code. */
function readEntry<T>(
  name: string,
  read: (value: unknown, more?: never) => T,
  value: unknown,
  more?: unknown,
): T {
  try {
    return read(value, more as never);
  } catch (error) {
    throw callbackFailed('toJSON or a getter', name, error);
  }
}

function incomparable(id: string, object: object): PopulatorError {
  const problem = `The entry ${show(id)} holds a new ${object.constructor?.name || 'object'}, whose contents cannot be compared, so its child is left as it is.`;
  const cure = 'Give the object a toJSON method, or use version to say what counts as a change.';
  return new PopulatorError('INVALID_DESIRED', `${problem} ${cure}`, { id });
}

function* findSurplus(
  found: Difference,
  list: Desired,
  scope: PassScope,
  { records, pool, settings }: Comparison,
): Pausable<void> {
  const checkName = (name: string, record: EntryRecord | undefined, untracked?: Child): void => {
    if ((scope.isRefill && !record?.isLeaving) || !isOwnName(name, settings)) return;
    if (!record?.isLeaving) found.owned++;
    if (list.has(name)) return;
    if (!record?.isLeaving) found.dropped++;
    // A child that was never on a list has no entry to ask about.
    const entry = (record?.accepted ?? record?.step?.wish?.version)?.entry;
    const order = entry === undefined ? undefined : stopOrderOf(name, entry, settings);
    found.removals.push({ name, order, group: record?.group.label });
    if (untracked !== undefined) found.untracked.set(name, untracked);
  };
  let steps = 0;
  const checked = new Set<EntryRecord | undefined>();
  for (const child of pool.children().reverse()) {
    const name = child.name ?? child.knownId;
    const record = name === undefined ? undefined : records.get(name);
    const isKnown = record?.child === child;
    if (isKnown || (isOwnUntracked(child) && (record?.child ?? record?.step) === undefined)) {
      checkName(name!, record, isKnown ? undefined : child);
      checked.add(record);
    }
    if (++steps % STRIDE === 0) yield;
  }
  for (const record of records.values()) {
    if (!checked.has(record)) checkName(record.name, record);
    if (++steps % STRIDE === 0) yield;
  }
}

/** New members do not count, or a group that grows could have all its running ones down at once. */
function* measureGroups(
  list: Desired,
  { records, settings, edit }: Comparison,
): Pausable<Map<Label | undefined, number>> {
  const sizes = new Map<Label | undefined, number>();
  for (const [at, name] of list.names.entries()) {
    if (at % STRIDE === STRIDE - 1) yield;
    const label = groupOf(name, list.entries[at], settings);
    const isElsewhere = label !== undefined && edit.owner.share?.isElsewhere(name);
    if (isElsewhere || records.get(name)?.hasBeenReady) sizes.set(label, (sizes.get(label) ?? 0) + 1);
  }
  return sizes;
}

function isOwnUntracked(child: Child): boolean {
  if (child.state === 'dismissing') return false;
  return child.controller !== undefined || (child.name !== undefined && !holdsPopulator(child));
}

/** To stop a supervisor is to stop the loopers and receivers below it. */
function holdsPopulator({ spec, life }: Child): boolean {
  return isPopulator(spec) || (life instanceof Engine && life.table.children.toArray().some(holdsPopulator));
}
