import { dirname } from 'node:path';
import type { FileSource } from '../../index.js';
import { Dependencies } from '../dependencies.js';
import type { Place } from '../file/place.js';
import { type Copy, workerFile } from '../file/worker-file.js';
import { suggest } from '../output/words.js';

/** The file of a running instance, as it last was without a fault. */
export class DesiredWorkers {
  /** In the order of the file, except that each comes after those it depends on. */
  copies!: readonly Copy[];
  dependencies!: Dependencies;
  /** Whether the latest reading found a fault. */
  isFaulty = false;
  readonly read: FileSource<Copy>;
  readonly #folder: string;
  #counts: ReadonlyMap<string, number> = new Map();

  constructor(path: string, place: Place, copies: Copy[], lease: number | undefined) {
    const file = workerFile(path, { lease, onCounts: (counts) => (this.#counts = counts) });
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

  /** `name` is that of a worker, or of one copy. */
  copiesNamed(name: string): Copy[] {
    return this.copies.filter((copy) => copy.worker === name || copy.name === name);
  }

  whyNoCopies(name: string, verb: string): string {
    const worker = this.#counts.has(name) ? name : name.replace(/\.\d+$/, '');
    const count = this.#counts.get(worker);
    if (count !== undefined)
      return `${worker} has count: ${count}, so there is ${worker === name ? 'no copy' : `no ${name}`} to ${verb}.`;
    const hint = this.#counts.size === 0 ? '' : ` ${suggest(name, [...this.#counts.keys()])}`;
    return `There is no worker ${JSON.stringify(name)} to ${verb}.${hint}`;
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
