import type { PopulateReport } from '../../supervisor/events/events.js';
import type { Task } from './task.js';

export function emptyReport(stationary: boolean): PopulateReport {
  return { stationary, started: [], stopped: [], replaced: [], restarted: [], unchanged: 0, failed: [] };
}

/** `unchanged` and `deferred` are for the entries that had no task. */
export function reportOf(
  tasks: readonly Task[],
  unchanged: number,
  deferred: readonly string[],
): PopulateReport {
  const report = { ...emptyReport(false), unchanged };
  const waiting = [...deferred];
  for (const { record, outcome, error, hasRefilled } of tasks) {
    const { name } = record;
    if (hasRefilled) report.started.push(name);
    if (outcome === 'unchanged') report.unchanged++;
    else if (outcome === 'failed') report.failed.push({ name, error: error! });
    else if (outcome === 'deferred') waiting.push(name);
    else if (outcome !== 'skipped') report[outcome!].push(name);
  }
  // They were stopped last first.
  report.stopped.reverse();
  return waiting.length === 0 ? report : { ...report, deferred: waiting };
}

/** Whether a pass has done anything, or failed to. */
export function isEventful({ started, stopped, replaced, restarted, failed }: PopulateReport): boolean {
  return started.length + stopped.length + replaced.length + restarted.length + failed.length > 0;
}
