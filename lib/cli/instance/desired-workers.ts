import { dirname } from 'node:path';
import type { DynamicSupervisor, FileSource } from '../../index.js';
import type { Place } from '../file/place.js';
import { type Copy, workerFile } from '../file/worker-file.js';

/** The file of a running instance, as it last was without a fault. */
export class DesiredWorkers {
  /** In the order of the file, except that each comes after those it depends on. */
  copies: readonly Copy[];
  /** Whether the latest reading found a fault. */
  isFaulty = false;
  readonly read: FileSource<Copy>;
  readonly #folder: string;

  constructor(path: string, place: Place, copies: Copy[], lease: number | undefined) {
    const file = workerFile(path, { lease });
    const read: FileSource<Copy> = async (opts, context) => {
      const reading = file(opts, context);
      this.isFaulty = await reading.then(
        () => false,
        () => true,
      );
      this.enterFolder();
      return (this.copies = await reading);
    };
    this.copies = copies;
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
    const namesByWorker = new Map<string, string[]>();
    for (const { worker, name } of this.copies) {
      if (!namesByWorker.get(worker)?.push(name)) namesByWorker.set(worker, [name]);
    }
    for (const names of [...namesByWorker.values()].reverse()) {
      // A copy may have ended, or be on another host.
      await Promise.allSettled(names.map((name) => supervisor.terminateChild(name)));
    }
  }
}
