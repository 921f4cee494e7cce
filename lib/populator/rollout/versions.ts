// What starts and replacements share: making a version, noting that it failed, and going back to the last one.
import { type SharedSpec, toSpec } from '../../core/child/spec.js';
import { PopulatorError } from '../../core/errors.js';
import { now, within } from '../../core/time/clock.js';
import { Child, type ChildDefinition } from '../../supervisor/engine/child.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { stopChild } from '../../supervisor/engine/operations.js';
import { backoffDelay } from '../../supervisor/engine/policy.js';
import { restoreChild } from '../../supervisor/replacement/replace.js';
import { show } from '../../text/describe.js';
import { NO_RESOURCES, notAsync, versionOf } from '../reconcile/callbacks.js';
import type { EntryRecord, Failure, Version } from '../reconcile/record.js';
import { matches, snapshot } from '../reconcile/version.js';
import type { Outcome, Task } from './task.js';

/** For a first start whose spec has no `backoff`. */
const RETRY_START = { min: 1000, max: 30_000, factor: 2, jitter: 0 };

export function versionFor(task: Task): Version {
  const { pass, change } = task;
  const entry = pass.list.get(change.name);
  const wanted = snapshot(versionOf(change.name, entry, pass.context.settings));
  return (task.version = { entry, snapshot: wanted, resources: change.resources, isRouted: true });
}

export function definitionFor({ pass, record }: Task): ChildDefinition {
  const { childSpec, opts, register = true, permits } = pass.context.settings;
  const { name } = record;
  const entry = pass.list.get(name);
  record.mayStart = permits?.guardOf(name);
  const spec =
    permits?.specFor(name, entry) ?? toSpec('childSpec', notAsync('childSpec', childSpec(entry, opts)));
  return { spec, ownArgs: spec.args, name: register ? name : undefined, controller: record };
}

/** How often the task's version has failed in a row, this time included. */
export function attemptsAt({ record: { failure }, pass, change }: Task, version: Version): number {
  const wanted = versionOf(change.name, version.entry, pass.context.settings);
  return failure !== undefined && matches(failure.snapshot, wanted) ? failure.attempts + 1 : 1;
}

/** Under `rerun: false`, a version with nothing else in its place ends for good where a restart would. */
export function noteFailure(
  task: Task,
  version: Version,
  spec: SharedSpec | undefined,
  retry: Pick<Failure, 'attempts' | 'retryAt' | 'mustWait'>,
  isReplacement: boolean,
): void {
  const { record } = task;
  const { settings, listener } = task.pass.context;
  const error = task.error!;
  if (!isReplacement) record.clearFailure();
  record.fail({ snapshot: version.snapshot, error, ...retry }, isReplacement);

  const isLastTry =
    spec?.restart === 'temporary' || (spec?.backoff && retry.attempts > spec.backoff.maxAttempts);
  if (settings.rerun !== false || !isLastTry || record.child !== undefined)
    return listener?.onRetryAt(retry.retryAt);
  record.clearFailure();
  record.assign(undefined, version, false);
  const message = `${show(record.name)} stays down, as it has used up backoff.maxAttempts. Last, ${error.message}`;
  record.finish(
    spec.restart === 'temporary'
      ? error
      : new PopulatorError('MAX_RESTARTS', message, { id: record.name, cause: error.cause }),
  );
}

export function noteFailedStart(task: Task, version: Version, spec: SharedSpec | undefined): void {
  const attempts = attemptsAt(task, version);
  const delay = backoffDelay(spec?.backoff || RETRY_START, attempts, Math.random());
  noteFailure(
    task,
    version,
    spec,
    { attempts, retryAt: now() + delay, mustWait: Boolean(spec?.backoff) },
    false,
  );
}

/** Starts the last version again. Should it fail, the supervisor goes on trying. */
export function refill({ record, pass }: Task): Promise<void> {
  const { pool, table } = pass.context;
  const { parent, definition } = record.lastChild!;
  const restoreIn = (holder: Engine): Promise<void> =>
    restoreChild((record.lastChild = Child.from(holder, record.name, definition)));
  table.resources.hold(record, record.version!.resources);
  // After a move that failed, it goes back to the partition where it ran.
  return parent.isOpen && pool.holds(parent)
    ? parent.inTurn(() => restoreIn(parent))
    : pool.at(pass.list.keyOf(record.name), restoreIn);
}

/** For a change that has to wait. A child that is missing must not wait with it. */
export function refillThen(task: Task, outcome: Outcome): Outcome | Promise<Outcome> {
  if (!task.record.canRefill) return outcome;
  return refill(task).then(() => {
    task.hasRefilled = task.record.isUp;
    return outcome;
  });
}

/** Stops a child, and has its supervisor forget it. */
export function dismiss(child: Child): Promise<unknown> {
  const holder = child.parent;
  // A holder that is stopping takes the child down by itself, in its order.
  return holder.inTurn<unknown>(() => (holder.isOpen ? stopChild(child, 'dismissing') : child.life?.exited));
}

/** Waits for a stop, but no longer than `maxStopWait`. */
export async function awaitStop(task: Task, child: Child, stopping: Promise<unknown>): Promise<void> {
  // Where children depend on each other, nothing may overtake a stop.
  const isAlone = child.parent.settings.strategy === 'one_for_one';
  const { maxStopWait = Infinity } = task.pass.context.settings;
  if (!(await within(isAlone ? maxStopWait : Infinity, stopping))) task.lingering = stopping;
}

/** Stops a record's child, so that another can have its resources. Its own task starts it again. */
export async function makeWay(record: EntryRecord): Promise<void> {
  if (record.child !== undefined) await dismiss(record.child);
  record.owner.table.resources.hold(record, NO_RESOURCES);
}
