// `dependsOn`, in the populator's terms.
import type { DynamicSupervisor } from '../../index.js';
import type { Copy } from '../file/worker-file.js';
import type { DesiredWorkers } from './desired-workers.js';
import type { WorkerPopulator } from './reporter.js';
import type { Details } from './sentences.js';

interface Pool {
  readonly desired: DesiredWorkers;
  readonly populator: WorkerPopulator;
  readonly supervisor: DynamicSupervisor;
}

/** A job, such as a migration, is meant to end and has no sign of being ready. To have begun is not enough. */
function isJob({ definition: { restart = 'permanent', port, listen, ready } }: Copy): boolean {
  return restart !== 'permanent' && (port ?? listen ?? ready?.output) === undefined;
}

/** The first of the copies that this one depends on which is neither ready nor has finished well. */
export function blockerOf({ dependsOn }: Copy, { desired, populator, supervisor }: Pool): string | undefined {
  if (dependsOn === undefined) return undefined;
  const needed = desired.copies.filter(({ worker }) => dependsOn.includes(worker));
  return needed.find((copy) => {
    const { state, hasEnded } = populator.describe(copy.name) ?? {};
    if (hasEnded || isJob(copy)) return state !== 'finished';
    // Its old version may be running while a new one waits or has failed.
    return (
      state !== 'running' &&
      !supervisor.whichChildren().some(({ id, status }) => id === copy.name && status === 'running')
    );
  })?.name;
}

/** Brings a pass whenever a copy that others depend on is ready or has ended. */
export function retryBlocked({ desired, populator, supervisor }: Pool): void {
  const onChange = ({ name }: { name: string | undefined }): void => {
    const worker = populator.describe(name!)?.listed?.worker;
    const waits = (copy: Copy): boolean =>
      !!copy.dependsOn?.includes(worker!) && populator.describe(copy.name)?.current === undefined;
    if (desired.copies.some(waits)) populator.send('populate');
  };
  supervisor.on('start', onChange).on('entryEnd', onChange);
}

/** What a copy waits for before its first start, as a sentence. */
export function waitOf({ listed, waitingFor }: Details, populator: WorkerPopulator): string | undefined {
  const needed = waitingFor?.kind === 'blockedBy' ? populator.describe(waitingFor.name)?.listed : undefined;
  if (listed === undefined || needed === undefined) return undefined;
  return `${listed.worker} waits for ${needed.name} to ${isJob(needed) ? 'finish well' : 'be ready'}.`;
}

export function waitsOf(populator: WorkerPopulator): Set<string> {
  const deferred = populator.status().filter(({ state }) => state === 'deferred');
  return new Set(deferred.flatMap(({ name }) => waitOf(populator.describe(name)!, populator) ?? []));
}
