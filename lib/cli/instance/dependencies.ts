// `dependsOn`, in the populator's terms.
import type { DynamicSupervisor } from '../../index.js';
import type { Outline } from '../file/outline.js';
import type { Copy } from '../file/worker-file.js';
import type { WorkerPopulator } from './reporter.js';
import type { Details } from './sentences.js';

interface Pool {
  readonly outline: () => Outline;
  readonly populator: WorkerPopulator;
  readonly supervisor: DynamicSupervisor;
}

/** A job, such as a migration, is meant to end and has no sign of being ready. To have begun is not enough. */
function isJob({ definition: { restart = 'permanent', port, listen, ready } }: Copy): boolean {
  return restart !== 'permanent' && (port ?? listen ?? ready?.output) === undefined;
}

/** A copy of the worker that is neither ready nor has finished well. */
function unreadyCopyOf(worker: string, { outline, populator, supervisor }: Pool): Copy | undefined {
  let running: Set<string> | undefined;
  // Copies start in their order, so the last is the most likely one.
  return outline()
    .copiesOf(worker)
    .findLast((copy) => {
      const { state, hasEnded } = populator.describe(copy.name) ?? {};
      if (hasEnded || isJob(copy)) return state !== 'finished';
      if (state === 'running') return false;
      // Its old version may be running while a new one waits or has failed.
      running ??= new Set(
        supervisor.whichChildren().flatMap(({ id, status }) => (status === 'running' ? id : [])),
      );
      return !running.has(copy.name);
    });
}

/** Gives the function that finds a copy which keeps another from its first start. */
export function blockerFinder(pool: Pool): (copy: Copy) => Copy | undefined {
  // A pass asks for all copies of a worker in a row, and the answer is the same for each.
  const answers = new Map<string, Copy | undefined>();
  return ({ dependsOn = [] }) => {
    for (const worker of dependsOn) {
      if (answers.size === 0) queueMicrotask(() => answers.clear());
      if (!answers.has(worker)) answers.set(worker, unreadyCopyOf(worker, pool));
      if (answers.get(worker) !== undefined) return answers.get(worker);
    }
    return undefined;
  };
}

/** Brings a pass when the copy that others wait for, or the last of its worker, is ready or has finished. */
export function retryBlocked(pool: Pool): void {
  const { outline, populator, supervisor } = pool;
  const firstStartOf = (worker: string): Details | undefined => {
    const isNew = ({ name }: Copy): boolean => populator.describe(name)?.current === undefined;
    const copy = outline().copiesOf(worker).findLast(isNew);
    return copy && populator.describe(copy.name);
  };
  const onChange = ({ name }: { name: string | undefined }): void => {
    const worker = populator.describe(name!)?.listed?.worker;
    const dependants = worker === undefined ? [] : outline().dependantsOf(worker);
    const waiting = dependants.flatMap((each) => firstStartOf(each) ?? []);
    if (waiting.length === 0) return;
    const isAwaited = waiting.some(({ waitingFor }) => waitingFor?.name === name);
    if (isAwaited || unreadyCopyOf(worker!, pool) === undefined) populator.send('populate');
  };
  supervisor.on('start', onChange).on('entryEnd', onChange);
}

export function describeWait({ worker }: Copy, needed: Copy): string {
  return `${worker} waits for ${needed.name} to ${isJob(needed) ? 'finish well' : 'be ready'}.`;
}

/** What a copy waits for before its first start, as a sentence. */
export function waitOf({ listed, waitingFor }: Details, populator: WorkerPopulator): string | undefined {
  const needed = waitingFor?.kind === 'blockedBy' ? populator.describe(waitingFor.name)?.listed : undefined;
  return listed && needed && describeWait(listed, needed);
}

export function waitsOf(populator: WorkerPopulator): Set<string> {
  const deferred = populator.status().filter(({ state }) => state === 'deferred');
  return new Set(deferred.flatMap(({ name }) => waitOf(populator.describe(name)!, populator) ?? []));
}
