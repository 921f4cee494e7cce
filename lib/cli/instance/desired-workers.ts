import { dirname } from 'node:path';
import type { FileSource } from '../../index.js';
import { Dependencies } from '../dependencies.js';
import type { Place } from '../file/place.js';
import { type Copy, workerFile } from '../file/worker-file.js';

/** The file of a running instance, as it last was without a fault. */
export class DesiredWorkers {
  /** In the order of the file, except that each comes after those it depends on. */
  copies!: readonly Copy[];
  dependencies!: Dependencies;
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

  #take(copies: Copy[]): Copy[] {
    this.dependencies = new Dependencies(copies, this.dependencies);
    return (this.copies = copies);
  }
}
