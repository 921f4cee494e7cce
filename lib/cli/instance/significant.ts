import type { DynamicSupervisor } from '../../index.js';
import type { Copy } from '../file/worker-file.js';
import type { DesiredWorkers } from './desired-workers.js';
import type { WorkerPopulator } from './reporter.js';

/** Resolves once all copies of a `significant` worker have ended for good, or it can never start. */
export function significantEnd(
  supervisor: DynamicSupervisor,
  populator: WorkerPopulator,
  desired: DesiredWorkers,
): Promise<{ worker: string; isWell: boolean }> {
  /** A worker that had ended before an edit made it significant stops nothing. */
  const ending = new Set<string>();
  return new Promise((resolve) => {
    const look = (): void => {
      const stranded = strandedWorker(desired.copies, populator);
      if (stranded !== undefined) return resolve({ worker: stranded, isWell: false });
      for (const worker of ending) {
        const copies = desired.copies.filter((copy) => copy.worker === worker && copy.significant);
        const states = copies.map(({ name }) => populator.describe(name));
        // An edit or a restart may be about to run it again.
        const isOver = states.every((each) => each?.hasEnded && ['finished', 'failed'].includes(each.state));
        if (copies.length === 0) ending.delete(worker);
        else if (isOver) resolve({ worker, isWell: states.every((each) => each!.state === 'finished') });
      }
    };
    supervisor.on('populate', look).on('entryEnd', ({ name }) => {
      const copy = populator.describe(name)?.listed;
      if (copy?.significant) ending.add(copy.worker);
      look();
    });
  });
}

/** A significant worker whose first start waits, through `dependsOn`, for a copy that has failed for good. */
function strandedWorker(inStartOrder: readonly Copy[], populator: WorkerPopulator): string | undefined {
  if (!inStartOrder.some(({ significant, dependsOn }) => significant && dependsOn)) return undefined;
  const lost = new Set<string>();
  for (const { name, worker, significant, dependsOn = [] } of inStartOrder) {
    const { hasEnded, state, waitingFor } = populator.describe(name) ?? {};
    const isStranded = waitingFor?.kind === 'blockedBy' && dependsOn.some((each) => lost.has(each));
    if (isStranded && significant) return worker;
    if (isStranded || (hasEnded && state === 'failed')) lost.add(worker);
  }
  return undefined;
}
