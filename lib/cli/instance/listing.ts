import type { FileSource, Source } from '../../index.js';
import { changedSettings } from '../file/changes.js';
import { type Copy, workerFile } from '../file/worker-file.js';

/** A copy as the populator sees it. `restart` raises the generation, which makes it another version. */
export interface Entry extends Copy {
  readonly generation: number;
}

export function isSameVersion(one: Entry, other: Entry): boolean {
  return (
    one.generation === other.generation && changedSettings(one.definition, other.definition).length === 0
  );
}

/** What should run: the file as it last was without a fault, and the restarts that were asked for. */
export class Listing {
  readonly #file: FileSource<Copy>;
  readonly #generations = new Map<string, number>();
  #copies: ReadonlyMap<string, Copy>;
  #namesOfPass: ReadonlySet<string> = new Set();
  #lastGeneration = 0;

  constructor(path: string, copies: Copy[], lease: number | undefined) {
    this.#file = workerFile(path, { lease });
    this.#copies = byName(copies);
  }

  /** In the order of the file. */
  get copies(): ReadonlyMap<string, Copy> {
    return this.#copies;
  }

  /**
   * `onEdit` hears of a good edit at once, even while a long pass keeps the next from beginning.
   * `beforePass` is awaited between a pass's reading and its work.
   */
  source(onEdit: () => void, beforePass: () => Promise<void>): Source<Entry> {
    const source: Source<Entry> = async (_opts, { signal }) => {
      const entries = await this.read(signal);
      this.#namesOfPass = new Set(entries.map(({ name }) => name));
      await beforePass();
      return entries;
    };
    source.watch = (notify, signal) =>
      this.#file.watch!(() => void this.read(signal).then(onEdit, leaveToPass).finally(notify), signal);
    return source;
  }

  async read(signal?: AbortSignal): Promise<Entry[]> {
    const copies = await this.#file(undefined, { signal });
    this.#copies = byName(copies);
    return copies.map((copy) => this.#entryOf(copy));
  }

  /** Whether the latest pass, which may have read an older file, leaves this name running. */
  isKept(name: string): boolean {
    return this.#namesOfPass.has(name);
  }

  isCurrent(entry: Entry): boolean {
    const copy = this.#copies.get(entry.name);
    return copy !== undefined && isSameVersion(entry, this.#entryOf(copy));
  }

  renew(name: string): void {
    this.#generations.set(name, ++this.#lastGeneration);
  }

  /** Calls off a `renew`, so that `entry` may stay. */
  settleFor({ name, generation }: Entry): void {
    this.#generations.set(name, generation);
  }

  #entryOf(copy: Copy): Entry {
    return { ...copy, generation: this.#generations.get(copy.name) ?? 0 };
  }
}

function byName(copies: Copy[]): Map<string, Copy> {
  return new Map(copies.map((copy) => [copy.name, copy]));
}

/** The pass that follows meets the same fault, and reports it. */
export function leaveToPass(): void {}
