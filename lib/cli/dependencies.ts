// All that `dependsOn` means: the order of the workers, what a first start waits for, and the order of the stops.
import type { DynamicSupervisor, EntryDetails, Looper } from '../index.js';
import type { Copy } from './file/worker-file.js';
import type { Worker } from './file/workers.js';
import { suggest } from './output/words.js';

type Populator = Pick<Looper<Copy>, 'describe' | 'status'>;

/** The workers in the order of the file, except that each comes after those it depends on. It notes what prevents that. */
export function inStartOrder(workers: Worker[]): Worker[] {
  const byName = new Map(workers.map((worker) => [worker.name, worker]));
  const placed = new Set<Worker>();
  for (const first of workers) {
    // A chain may be as long as the file, which is too deep for recursion.
    const chain = [{ worker: first, next: 0 }];
    while (chain.length > 0) {
      const step = chain.at(-1)!;
      const name = placed.has(step.worker) ? undefined : step.worker.dependsOn[step.next++];
      if (name === undefined) {
        placed.add(chain.pop()!.worker);
        continue;
      }
      const location = step.worker.locationOf('dependsOn');
      const worker = byName.get(name);
      const from = chain.findIndex((each) => each.worker === worker);
      if (worker === undefined) {
        location.fault(`there is no worker ${JSON.stringify(name)}. ${suggest(name, [...byName.keys()])}`);
      } else if (from >= 0) {
        const circle = [...chain.slice(from).map((each) => each.worker.name), name];
        location.fault(`it goes in a circle, so none could start: ${circle.join(' needs ')}.`);
      } else {
        chain.push({ worker, next: 0 });
      }
    }
  }
  return [...placed];
}

/** The dependencies of one reading of a file, whose copies are in their start order. */
export class Dependencies {
  readonly #copies = new Map<string, Copy[]>();
  /** How long a chain of `dependsOn` each worker has, if any. It outlasts the worker's removal, which needs it. */
  readonly #depths: Map<string, number>;
  /** A pass asks for all copies of a worker in a row, and the answer is the same for each. */
  readonly #unready = new Map<string, Copy | undefined>();

  constructor(copies: readonly Copy[], before?: Dependencies) {
    this.#depths = new Map(before && before.#depths);
    for (const copy of copies) {
      const { worker, dependsOn } = copy;
      if (this.#copies.get(worker)?.push(copy)) continue;
      this.#copies.set(worker, [copy]);
      const depth = dependsOn?.reduce((most, each) => Math.max(most, 1 + (this.#depths.get(each) ?? 0)), 0);
      if (depth === undefined) this.#depths.delete(worker);
      else this.#depths.set(worker, depth);
    }
  }

  /** A copy that keeps this one from its first start. */
  blockerOf({ dependsOn = [] }: Copy, populator: Populator, supervisor: DynamicSupervisor): Copy | undefined {
    const answers = this.#unready;
    for (const worker of dependsOn) {
      if (answers.size === 0) queueMicrotask(() => answers.clear());
      if (!answers.has(worker))
        answers.set(worker, lastUnready(this.#copies.get(worker) ?? [], populator, supervisor));
      if (answers.get(worker) !== undefined) return answers.get(worker);
    }
    return undefined;
  }

  /** Of the workers that an edit removes, each stops before those it depended on. */
  stopOrderOf({ worker }: Copy): number {
    return -(this.#depths.get(worker) ?? 0);
  }

  /** Stops the workers from the last to the first, and the copies of each together. */
  async stopAll(supervisor: DynamicSupervisor): Promise<void> {
    for (const copies of [...this.#copies.values()].reverse()) {
      // A copy may have ended, or be on another host.
      await Promise.allSettled(copies.map(({ name }) => supervisor.terminateChild(name)));
    }
  }
}

/** A job, such as a migration, is meant to end and has no sign of being ready. To have begun is not enough. */
function isJob({ definition: { restart = 'permanent', port, listen, ready } }: Copy): boolean {
  return restart !== 'permanent' && (port ?? listen ?? Object.values(ready ?? {})[0]) === undefined;
}

/** A copy that is neither ready nor has finished well. Copies start in their order, so the last is the most likely. */
function lastUnready(copies: Copy[], populator: Populator, supervisor: DynamicSupervisor): Copy | undefined {
  let running: Set<string> | undefined;
  return copies.findLast((copy) => {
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

export function describeWait({ worker }: Copy, needed: Copy): string {
  return `${worker} waits for ${needed.name} to ${isJob(needed) ? 'finish well' : 'be ready'}.`;
}

/** What a copy waits for before its first start, as a sentence. */
export function waitOf({ listed, waitingFor }: EntryDetails<Copy>, populator: Populator): string | undefined {
  const needed = waitingFor?.kind === 'blockedBy' ? populator.describe(waitingFor.name)?.listed : undefined;
  return listed && needed && describeWait(listed, needed);
}

export function waitsOf(populator: Populator): Set<string> {
  const deferred = populator.status().filter(({ state }) => state === 'deferred');
  return new Set(deferred.flatMap(({ name }) => waitOf(populator.describe(name)!, populator) ?? []));
}
