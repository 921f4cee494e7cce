import type { DynamicSupervisor } from '../../index.js';
import type { DesiredWorkers } from './desired-workers.js';
import type { WorkerPopulator } from './reporter.js';

/** Resolves once all copies of a `significant` worker have ended for good. */
export function significantEnd(
  supervisor: DynamicSupervisor,
  populator: WorkerPopulator,
  desired: DesiredWorkers,
): Promise<{ worker: string; isWell: boolean }> {
  /** A worker that had ended before an edit made it significant stops nothing. */
  const ending = new Set<string>();
  return new Promise((resolve) => {
    const look = (): void => {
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
