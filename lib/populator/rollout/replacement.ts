import { describeExit } from '../../core/child/exit.js';
import { hasCode, type PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { now } from '../../core/time/clock.js';
import { Child, type ChildDefinition } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import { overlapChild, replaceChild, tryChild } from '../../supervisor/replacement/replace.js';
import { Trial } from '../../supervisor/replacement/trial.js';
import { clash, NO_RESOURCES, versionOf } from '../reconcile/callbacks.js';
import type { Version } from '../reconcile/record.js';
import { matches } from '../reconcile/version.js';
import type { Outcome, Task } from './task.js';
import {
  attemptsAt,
  awaitStop,
  definitionFor,
  dismiss,
  noteFailedStart,
  noteFailure,
  refill,
  versionFor,
} from './versions.js';

/** Each try of a refused version takes a working child down, so tries soon become rare. */
const RETRY = { min: 1000, max: 300_000, factor: 2, jitter: 0 };
/** A version that takes long to fail must not keep the old one down for most of the time. */
const UP_PER_DOWN = 10;

/** Puts the wanted version through its trial, and goes back to the old one if it fails. */
export async function replace(task: Task): Promise<Outcome> {
  const { record, pass } = task;
  const { name, child, isUp: wasUp, isLeftDown } = record;
  const { context } = pass;
  const began = now();
  const listed = versionFor(task);
  const isListed =
    record.version !== undefined &&
    matches(record.version.snapshot, versionOf(name, listed.entry, context.settings));
  const keepsVersion = task.goal === 'restart' && record.hasFallback && (isListed || !pass.takesLatest);
  // A restart of an entry whose listed version is still waiting is one of the version that runs.
  const version = keepsVersion && !isListed ? record.version! : listed;
  const oldLife = child?.life;
  let next: ChildDefinition | undefined;

  try {
    next = version === listed ? definitionFor(task) : record.lastChild!.definition;
    task.trial = trialFor(task, version);
    task.position = pass.countBegun(record.group);
    // One that has made way takes back what is still free, so that it can go back to its old version.
    const kept = record.canRefill ? record.version!.resources : context.table.resources.heldBy(record);
    context.table.resources.hold(record, [...kept, ...version.resources]);
    context.owner.emit('replace', { name, phase: 'begin' });
    await putInPlace(task, next, version);
    if (version !== listed) expedite(task);
    return task.change.wasMissing ? 'started' : 'replaced';
  } catch (error) {
    const isCalledOff = task.trial?.wasCalledOff ?? false;
    const wasTakenDown = wasUp ? oldLife!.phase !== 'running' : isLeftDown;
    if (wasTakenDown && record.hasFallback) record.noteRestored();
    task.fail(error);
    if (task.trial !== undefined)
      context.owner.emit('replace', { name, phase: 'undone', ...(!isCalledOff && { error: explain(task) }) });
    if (isCalledOff) return 'deferred';
    if (task.goal === 'restart' && (keepsVersion || isListed)) {
      // It is not tried again later, when nobody expects it.
      if (record.group.label !== undefined && keepsVersion) pass.failedRestarts.set(record.group, record);
      if (record.end !== undefined) record.finish(task.error);
      return 'failed';
    }
    if (task.goal === 'restart' && record.version === undefined) {
      noteFailedStart(task, version, next?.spec);
      return 'failed';
    }
    const attempts = attemptsAt(task, version);
    const retryAt = now() + Math.max(backoffDelay(RETRY, attempts, 0), (now() - began) * UP_PER_DOWN);
    noteFailure(task, version, next?.spec, { attempts, retryAt, mustWait: true }, true);
    return 'failed';
  } finally {
    const holds =
      record.child !== undefined && record.end === undefined ? record.version!.resources : NO_RESOURCES;
    const release = (): void => context.table.resources.hold(record, holds);
    if (task.lingering === undefined) release();
    else task.lingering = task.lingering.then(release);
    // What it has let go of may be all that kept another from going back to its old version.
    if (
      task.error !== undefined &&
      version.resources.length > 0 &&
      [...record.group.failed].some((other) => other.canRefill)
    )
      context.listener?.onRetryAt(now());
  }
}

function trialFor(task: Task, version: Version): Trial {
  const { record, pass } = task;
  // If the old version was already crashing there is nothing to go back to, so the new one need not last.
  const isLenient = task.goal !== 'restart' && record.isCrashLooping;
  return new Trial({
    minUptime: isLenient ? 0 : (pass.context.settings.minUptime ?? 0),
    isLenient,
    onAccept(child) {
      if (version !== record.version) record.clearFailure();
      record.assign(child, version, true);
      record.history = undefined;
      pass.context.owner.emit('replace', { name: record.name, phase: 'accepted' });
    },
  });
}

async function putInPlace(task: Task, next: ChildDefinition, version: Version): Promise<void> {
  const { record, pass } = task;
  const { name, child } = record;
  const { pool } = pass.context;
  const trial = task.trial!;
  const key = pass.list.keyOf(name);
  const staysPut = child !== undefined && (!record.version!.isRouted || pool.isHome(child, key));
  const isInTheWay = record.version?.resources.some((old) =>
    version.resources.some((claim) => clash(old, claim)),
  );

  if (next.spec.overlap && record.isUp && !isInTheWay) {
    const overlapIn = (holder: Engine): Promise<void> =>
      overlapChild(child!, Child.from(holder, name, next), trial);
    await (staysPut ? overlapIn(child.parent) : pool.at(key, overlapIn));
    await awaitStop(task, child!, dismiss(child!));
  } else if (staysPut && child.state !== 'dismissing') {
    await child.parent.inTurn(() => replaceChild(child, next, trial, record.hasFallback));
  } else {
    if (child !== undefined) await dismiss(child);
    try {
      await pool.at(key, (holder) => tryChild(Child.from(holder, name, next), trial));
    } catch (error) {
      // The failure to report is that of the trial. If this fails too, the next pass finds the child missing.
      if (record.canRefill && !(hasCode(error, 'NOT_ALIVE') && pool.supervisor.isOpen))
        await refill(task).catch(doNothing);
      throw error;
    }
  }
}

/** A restart often follows a repair, so a version that was refused is tried again without its wait. */
function expedite({ record, pass }: Task): void {
  if (record.failure === undefined) return;
  record.failure = { ...record.failure, retryAt: now() };
  pass.context.listener?.onRetryAt(now());
}

function explain({ record, error }: Task): PopulatorError {
  const life = record.child?.life;
  if (life !== undefined && !life.wasReady && !life.alive && record.child!.state === 'backing-off') {
    error!.message += ` (The old version did not come back: it ${describeExit(life.outcome!)})`;
  }
  return error!;
}
