// How a pass takes charge of a name, from nobody or from an earlier pass that is not done with it.
import type { Child } from '../../supervisor/engine/child.js';
import { setController } from '../../supervisor/engine/operations.js';
import { versionOf } from '../reconcile/callbacks.js';
import type { Change } from '../reconcile/plan.js';
import { EntryRecord } from '../reconcile/record.js';
import { matches, snapshot } from '../reconcile/version.js';
import { Group } from './group.js';
import type { PlanExecutor } from './plan-executor.js';
import { Task } from './task.js';

/** Gives the record a task, unless an earlier pass is doing just that and nobody waits for this one's result. */
export function attach(pass: PlanExecutor, change: Change, isAwaited: boolean): Task | undefined {
  const { table, settings } = pass.context;
  const record = table.take(change.name, pass.context.owner, change.group);
  if (change.stranger !== undefined && record.child === undefined)
    adopt(pass, record, change, change.stranger);

  const earlier = record.tasks;
  const isSame = earlier !== undefined && wantsTheSame(earlier.at(-1)!, pass, change);
  // A child that has gone missing must not wait for its place in a rollout.
  const isRefill = record.child === undefined && earlier?.[0]!.lane instanceof Group;
  if (isSame && !isRefill && !isAwaited) return undefined;

  const task = new Task(pass, record, change);
  record.tasks = earlier === undefined ? [task] : [...earlier, task];
  if (earlier !== undefined && ((!isSame && !task.isPlainRestart) || isRefill)) {
    for (const other of earlier.toReversed())
      table.scheduler.cancel(other, other.goal === 'stop' ? 'skipped' : 'deferred');
    // A step that has begun goes on, unless its start hangs.
    if (!isSame) earlier[0]!.trial?.limitStart(settings.maxStartWait ?? Infinity);
  }
  if (change.action !== 'wait' && change.goal !== 'restart' && !isRetry(record, pass)) record.clearFailure();
  return task;
}

function wantsTheSame(earlier: Task, pass: PlanExecutor, { name, goal }: Change): boolean {
  if (goal !== 'match' || earlier.goal === 'stop') return goal === 'stop' && earlier.goal === 'stop';
  const { context, list } = earlier.pass;
  try {
    const before = earlier.version?.snapshot ?? snapshot(versionOf(name, list.get(name), context.settings));
    return matches(before, versionOf(name, pass.list.get(name), pass.context.settings));
  } catch {
    // It has only just begun to throw. The task will report that.
    return false;
  }
}

/** Whether the list still wants the version that has failed. */
function isRetry({ name, failure }: EntryRecord, { list, context }: PlanExecutor): boolean {
  try {
    return (
      failure !== undefined &&
      list.has(name) &&
      matches(failure.snapshot, versionOf(name, list.get(name), context.settings))
    );
  } catch {
    return true;
  }
}

/** The child is taken to run the listed version, unless a populator of its partition knows better. */
function adopt(pass: PlanExecutor, record: EntryRecord, change: Change, child: Child): void {
  const { table, settings } = pass.context;
  const entry = pass.list.get(change.name);
  const known = child.controller instanceof EntryRecord ? child.controller.version : undefined;
  const wanted = change.goal === 'stop' ? undefined : snapshot(versionOf(change.name, entry, settings));
  record.assign(
    child,
    known ?? { entry, snapshot: wanted, resources: change.resources, isRouted: false },
    true,
  );
  table.resources.hold(record, change.resources);
  setController(child, record);
}
