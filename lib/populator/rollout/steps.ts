// What each step does to a child.
import { describeExit } from '../../core/child/exit.js';
import type { Pid } from '../../core/child/pid.js';
import { toSpec } from '../../core/child/spec.js';
import { hasCode } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { now, within } from '../../core/time/clock.js';
import { Child, type ChildDefinition } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { restartChild, type Started, startWithin, stopChild } from '../../supervisor/engine/operations.js';
import { overlapChild, replaceChild, restoreChild, tryChild } from '../../supervisor/replacement/replace.js';
import { Trial } from '../../supervisor/replacement/trial.js';
import { notAsync } from '../reconcile/callbacks.js';
import type { PoolView } from '../reconcile/pool-view.js';
import { failed, type Result } from './result.js';
import type { EntryRecord, Step, StepKind, Version } from './record.js';
import { clash } from './resources.js';
import type { RecordTable } from './table.js';

/** It never throws, though what it returns may reject. */
export type Perform = (record: EntryRecord, table: RecordTable, step: Step) => Result | Promise<Result>;

const STARTED: Result = { outcome: 'started' };
const SKIPPED: Result = { outcome: 'skipped' };

const steps: Record<StepKind, Perform> = {
  start,
  stop,
  replace,
  restart: replace,
  revive,
  restore,
  refill,
  evict,
};
export const perform: Perform = (record, table, step) => steps[step.kind](record, table, step);

/** Most starts are synchronous. They make no promise and no closure here, which would add much to filling a pool. */
function start(record: EntryRecord, { pool }: RecordTable): Result | Promise<Result> {
  const { lastChild, accepted, hasBeenReady, child: neverReady } = record;
  const attempt: Start = {
    record,
    version: record.wish!.version!,
    lastChild,
    accepted,
    hasBeenReady,
    next: undefined,
  };
  try {
    attempt.next = definitionFor(record, attempt.version);
    const supervisor = neverReady === undefined ? pool.directParent : undefined;
    const started = supervisor === undefined ? addInTurn(attempt, pool) : addTo(supervisor, attempt);
    return started instanceof Promise
      ? afterStart(attempt, started, neverReady)
      : started
        ? STARTED
        : SKIPPED;
  } catch (error) {
    return undoStart(attempt, error);
  }
}

/** A start, and what the record had before it. */
interface Start extends Pick<EntryRecord, 'lastChild' | 'accepted' | 'hasBeenReady'> {
  readonly record: EntryRecord;
  readonly version: Version;
  next: ChildDefinition | undefined;
}

function addTo(supervisor: Engine, { record, version, next, hasBeenReady }: Start): Started {
  record.assign(Child.from(supervisor, record.name, next!), version, hasBeenReady);
  return startWithin(record.lastChild!, record.owner.settings.maxStartWait ?? Infinity);
}

async function addInTurn(attempt: Start, pool: PoolView): Promise<Pid | undefined> {
  // A child that was never ready is nothing to go back to.
  if (attempt.record.child !== undefined) await dismiss(attempt.record.child);
  return pool.at(attempt.version.key, (supervisor) => addTo(supervisor, attempt));
}

function afterStart(
  attempt: Start,
  started: Promise<unknown>,
  neverReady: Child | undefined,
): Promise<Result> {
  return started.then(
    (pid) => (!pid ? SKIPPED : neverReady ? { outcome: 'replaced' } : STARTED),
    (error) => undoStart(attempt, error),
  );
}

function undoStart(
  { record, version, next, lastChild, accepted, hasBeenReady }: Start,
  error: unknown,
): Result {
  // A start that was cut short says nothing about the version.
  const wasCutShort =
    hasCode(error, 'NOT_ALIVE') || (record.lastChild !== lastChild && !record.lastChild?.parent.isOpen);
  record.assign(lastChild, accepted, hasBeenReady);
  return {
    ...failed(record.name, error),
    ...(wasCutShort ? { wasCutShort } : { attempt: { version, spec: next?.spec } }),
  };
}

async function stop(record: EntryRecord): Promise<Result> {
  const { child } = record;
  const stopping = Promise.resolve(child && dismiss(child)).then(() => {
    record.assign(undefined, undefined, false);
    record.history = undefined;
  });
  await (child?.liveLife === undefined ? stopping : awaitStop(record, child, stopping));
  return { outcome: child === undefined ? 'skipped' : 'stopped' };
}

/** Puts a version through its trial, and goes back to the old one if it fails. */
async function replace(record: EntryRecord, table: RecordTable, step: Step): Promise<Result> {
  const { name, owner, hasBeenReady, isUp: wasUp, isLeftDown: wasLeftDown } = record;
  const [oldLife, began] = [record.child?.life, now()];
  const version = (step.kind === 'replace' ? step.wish?.version : undefined) ?? record.accepted!;
  const isRestartOnly = step.progress !== undefined && step.isRestartOnly;
  let next: ChildDefinition | undefined;
  try {
    next = (step.kind === 'restart' && record.lastChild?.definition) || definitionFor(record, version);
    // If the old version was already crashing there is nothing to go back to, so the new one need not last.
    const isLenient = step.restart === undefined && record.isCrashLooping;
    const onAccept = (child: Child): void => {
      record.assign(child, version, true);
      record.history = undefined;
      owner.emit('replace', { name, phase: 'accepted' });
    };
    step.trial = new Trial({
      minUptime: isLenient ? 0 : (owner.settings.minUptime ?? 0),
      isLenient,
      onAccept,
    });
    owner.emit('replace', { name, phase: 'begin' });
    await putInPlace(record, table, version, next, step.trial);
    return { outcome: 'replaced' };
  } catch (cause) {
    const wasTakenDown = wasUp ? oldLife!.phase !== 'running' : wasLeftDown;
    if (wasTakenDown && record.hasFallback) record.noteTakenDown(wasLeftDown);
    if (step.trial?.wasCalledOff) {
      owner.emit('replace', { name, phase: 'undone' });
      return { outcome: 'deferred', wasCutShort: true };
    }
    const result = { ...failed(name, cause), wasCutShort: hasCode(cause, 'NOT_ALIVE') };
    const { life, state } = record.child ?? {};
    if (step.trial !== undefined && state === 'backing-off' && !life!.wasReady)
      result.error.message += ` (The old version did not come back: it ${describeExit(life!.outcome!)})`;
    if (step.trial !== undefined) owner.emit('replace', { name, phase: 'undone', error: result.error });
    if (isRestartOnly && record.end !== undefined) record.finish(result.error);
    // A restart is not tried again later, when nobody expects it.
    if (isRestartOnly && (hasBeenReady || record.end !== undefined)) return result;
    return {
      ...result,
      attempt: { version, spec: next?.spec, trialTook: hasBeenReady ? now() - began : undefined },
    };
  }
}

async function putInPlace(
  record: EntryRecord,
  table: RecordTable,
  version: Version,
  next: ChildDefinition,
  trial: Trial,
): Promise<void> {
  const { name, child, accepted } = record;
  const { pool } = table;
  const staysPut = child !== undefined && (version === accepted || record.isAt(version.home));
  if (next.spec.overlap && record.isUp && !clash(accepted!.resources, version.resources)) {
    const overlapIn = (supervisor: Engine): Promise<void> =>
      overlapChild(child!, Child.from(supervisor, name, next), trial);
    await (staysPut ? overlapIn(child.parent) : pool.at(version.key, overlapIn));
    return awaitStop(record, child!, dismiss(child!));
  }
  if (staysPut && child.state !== 'dismissing')
    return child.parent.inTurn(() => replaceChild(child, next, trial, record.hasFallback));
  if (child !== undefined) await dismiss(child);
  try {
    await pool.at(version.key, (supervisor) => tryChild(Child.from(supervisor, name, next), trial));
  } catch (error) {
    const wasTerminated = hasCode(error, 'NOT_ALIVE') && pool.supervisor.isOpen;
    if (wasTerminated || !table.canRefill(record)) throw error;
    // Another entry may have had the old version's resources when the step began.
    table.hold(record, [...table.held.of(record), ...record.accepted!.resources]);
    // The failure to report is that of the trial. If this fails too, the next pass finds the child missing.
    await refill(record, table).catch(doNothing);
    throw error;
  }
}

async function revive(record: EntryRecord, table: RecordTable, { wish }: Step): Promise<Result> {
  const child = record.child!;
  if (child.state === 'terminating') await child.life?.exited;
  if (child.state === 'gone') {
    const result =
      record.wish === wish && !record.owner.settings.stationary ? await start(record, table) : {};
    return result.outcome === 'started' ? { outcome: 'restarted' } : result;
  }
  // A group restart may have brought it back since.
  const pid = await child.parent.inTurn(
    () => child.state === 'stopped' && restartChild(child.parent, child.id),
  );
  return { outcome: pid ? 'restarted' : 'skipped' };
}

async function restore(record: EntryRecord): Promise<Result> {
  const child = record.child!;
  await child.parent.inTurn(() => child.parent.restarts.restoreNow(child));
  if (!child.life!.wasReady) throw child.life!.startFailure();
  return { outcome: 'restarted' };
}

/** Should the accepted version fail to start, the supervisor goes on trying. */
async function refill(record: EntryRecord, { pool }: RecordTable): Promise<Result> {
  // A version that has come from another host, or from an earlier lease, has had no child here.
  const { parent, definition = definitionFor(record, record.accepted!) } = record.lastChild ?? {};
  const restoreIn = (supervisor: Engine): Promise<void> =>
    restoreChild((record.lastChild = Child.from(supervisor, record.name, definition)));
  // After a move that failed, it goes back to the partition where it ran.
  if (parent?.isOpen && pool.holds(parent)) await parent.inTurn(() => restoreIn(parent));
  else await pool.at(record.accepted!.key, restoreIn);
  return {};
}

async function evict(record: EntryRecord): Promise<Result> {
  if (record.child !== undefined) await dismiss(record.child);
  return {};
}

function definitionFor(record: EntryRecord, { entry }: Version): ChildDefinition {
  const { name, owner } = record;
  const { childSpec, opts, register = true } = owner.settings;
  record.mayStart = owner.share?.guardOf(name);
  const spec =
    owner.share?.specFor(name, entry, owner.settings) ??
    toSpec('childSpec', notAsync('childSpec', childSpec(entry, opts)));
  return { spec, ownArgs: spec.args, name: register ? name : undefined, controller: record };
}

/** Stops a child, and has its supervisor forget it. */
function dismiss(child: Child): Promise<unknown> {
  const supervisor = child.parent;
  // A supervisor that is stopping takes the child down by itself, in its order.
  return supervisor.inTurn<unknown>(() =>
    supervisor.isOpen ? stopChild(child, 'dismissing') : child.life?.exited,
  );
}

/** Waits for a stop, but no longer than `maxStopWait`. */
async function awaitStop(record: EntryRecord, child: Child, stopping: Promise<unknown>): Promise<void> {
  // Where children depend on each other, nothing may overtake a stop.
  const isAlone = child.parent.settings.strategy === 'one_for_one';
  const { maxStopWait = Infinity } = record.owner.settings;
  if (!(await within(isAlone ? maxStopWait : Infinity, stopping))) record.overdue = stopping;
}
