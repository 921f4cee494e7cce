// What each action does to a child and to its record. Replacements are in replacement.ts.
import { hasCode, PopulatorError } from '../../core/errors.js';
import { Child, type ChildDefinition } from '../../supervisor/engine/child.js';
import { restartChild, startWithin } from '../../supervisor/engine/operations.js';
import { show } from '../../text/describe.js';
import type { Action } from '../reconcile/action.js';
import { NO_RESOURCES } from '../reconcile/callbacks.js';
import { replace } from './replacement.js';
import type { Outcome, Task } from './task.js';
import { awaitStop, definitionFor, dismiss, noteFailedStart, refillThen, versionFor } from './versions.js';

/** It never throws, though what it returns may reject. */
export function perform(task: Task, action: Action): Outcome | Promise<Outcome> {
  const { record } = task;
  if (action === 'wait') {
    task.pass.context.listener?.onRetryAt(record.failure!.retryAt);
    return refillThen(task, task.fail(record.failure!.error));
  }
  if (action === 'skip') return 'skipped';
  if (action === 'start') return start(task);
  if (action === 'replace') return replace(task);
  // The list has gone back from a version that failed, if one did.
  record.clearFailure();
  if (action === 'stop') return stop(task);
  if (action === 'revive') return revive(task);
  if (action === 'restore') return restore(task);
  return action === 'none' ? 'unchanged' : doubt(task, action.opaque);
}

async function start(task: Task): Promise<Outcome> {
  const { record, pass, change } = task;
  const { pool, table, settings } = pass.context;
  const { lastChild, version: before, hasBeenReady, child: falseStart } = record;
  const version = versionFor(task);
  let next: ChildDefinition | undefined;
  let child: Child | undefined;
  try {
    next = definitionFor(task);
    // It was never ready, so it is nothing to go back to.
    if (falseStart !== undefined) await dismiss(falseStart);
    table.resources.hold(record, version.resources);
    const pid = await pool.at(pass.list.keyOf(change.name), (holder) => {
      child = Child.from(holder, change.name, next!);
      record.assign(child, version, hasBeenReady);
      return startWithin(child, settings.maxStartWait ?? Infinity);
    });
    record.clearFailure();
    return pid === undefined ? 'skipped' : falseStart === undefined ? 'started' : 'replaced';
  } catch (error) {
    record.assign(lastChild, before, hasBeenReady);
    if (record.child === undefined) table.resources.hold(record, NO_RESOURCES);
    task.fail(error);
    // A start that was cut short says nothing about the version.
    if (!hasCode(error, 'NOT_ALIVE') && (child?.parent.isOpen ?? true))
      noteFailedStart(task, version, next?.spec);
    return 'failed';
  }
}

async function stop(task: Task): Promise<Outcome> {
  const { record } = task;
  const { child } = record;
  const stopping = Promise.resolve(child && dismiss(child)).then(() => {
    record.assign(undefined, undefined, false);
    record.history = undefined;
    task.pass.context.table.resources.hold(record, NO_RESOURCES);
  });
  if (child?.liveLife !== undefined) await awaitStop(task, child, stopping);
  else await stopping;
  return child === undefined ? 'skipped' : 'stopped';
}

async function revive(task: Task): Promise<Outcome> {
  const { record, pass } = task;
  const child = record.child!;
  if (child.state === 'terminating') await child.life?.exited;
  if (child.state === 'gone')
    return (await start(task)) === 'started' ? 'restarted' : task.error ? 'failed' : 'skipped';
  pass.context.table.resources.hold(record, record.version!.resources);
  // A group restart may have brought it back since.
  const pid = await child.parent.inTurn(
    () => child.state === 'stopped' && restartChild(child.parent, child.id),
  );
  return pid ? 'restarted' : 'skipped';
}

async function restore(task: Task): Promise<Outcome> {
  const child = task.record.child!;
  await child.parent.inTurn(() => child.parent.restarts.restoreNow(child));
  return child.life!.wasReady ? 'restarted' : task.fail(child.life!.startFailure());
}

function doubt(task: Task, opaque: object): Outcome {
  const id = task.record.name;
  const problem = `The entry ${show(id)} holds a new ${opaque.constructor?.name || 'object'}, whose contents cannot be compared, so its child is left as it is.`;
  const cure = 'Give the object a toJSON method, or use version to say what counts as a change.';
  const error = new PopulatorError('INVALID_DESIRED', `${problem} ${cure}`, { id });
  task.record.failure = { snapshot: undefined, error, attempts: 0, retryAt: Infinity, mustWait: false };
  return task.fail(error);
}
