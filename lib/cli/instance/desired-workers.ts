import { dirname } from 'node:path';
import type { DynamicSupervisor, FileSource } from '../../index.js';
import { Outline } from '../file/outline.js';
import type { Place } from '../file/place.js';
import { type Copy, workerFile } from '../file/worker-file.js';

/** The file of a running instance, as it last was without a fault. */
export class DesiredWorkers {
  /** In the order of the file, except that each comes after those it depends on. */
  copies!: readonly Copy[];
  outline!: Outline;
  /** Whether the latest reading found a fault. */
  isFaulty = false;
  readonly read: FileSource<Copy>;
  readonly #folder: string;
  /** How long a chain of `dependsOn` each worker has, if any. It outlasts the worker's removal, which needs it. */
  readonly #depths = new Map<string, number>();

  constructor(path: string, place: Place, copies: Copy[], lease: number | undefined) {
    const file = workerFile(path, { lease });
    const read: FileSource<Copy> = async (opts, context) => {
      const reading = file(opts, context);
      this.isFaulty = await reading.then(
        () => false,
        () => true,
      );
      this.enterFolder();
      return this.#take(await reading);
    };
    this.#take(copies);
    this.#folder = dirname(place.path);
    this.read = Object.assign(read, { watch: file.watch?.bind(file) });
  }

  /** A thread has no working directory of its own. After a link was swapped, the same path is another folder. */
  enterFolder(): void {
    try {
      process.chdir(this.#folder);
    } catch {
      // Then the file cannot be read either, which is reported.
    }
  }

  /** Stops the workers from the last to the first, and the copies of each together. */
  async stopInOrder(supervisor: DynamicSupervisor): Promise<void> {
    const { outline } = this;
    for (const worker of outline.workers.reverse()) {
      // A copy may have ended, or be on another host.
      await Promise.allSettled(outline.copiesOf(worker).map(({ name }) => supervisor.terminateChild(name)));
    }
  }

  /** Of the workers that an edit removes, each stops before those it depended on. */
  readonly stopOrder = ({ worker }: Copy): number => -(this.#depths.get(worker) ?? 0);

  #take(copies: Copy[]): Copy[] {
    this.outline = new Outline(copies);
    for (const { worker, index, dependsOn } of copies) {
      if (index > 1) continue;
      const depth = dependsOn?.reduce((most, each) => Math.max(most, 1 + (this.#depths.get(each) ?? 0)), 0);
      if (depth === undefined) this.#depths.delete(worker);
      else this.#depths.set(worker, depth);
    }
    return (this.copies = copies);
  }
}
