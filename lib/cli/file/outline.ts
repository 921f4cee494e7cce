import type { Copy } from './worker-file.js';

/** The copies of one reading of a file, by worker. */
export class Outline {
  readonly #copies = new Map<string, Copy[]>();
  readonly #dependants = new Map<string, string[]>();

  constructor(copies: readonly Copy[]) {
    for (const copy of copies) {
      const { worker, dependsOn = [] } = copy;
      if (this.#copies.get(worker)?.push(copy)) continue;
      this.#copies.set(worker, [copy]);
      for (const needed of dependsOn)
        if (!this.#dependants.get(needed)?.push(worker)) this.#dependants.set(needed, [worker]);
    }
  }

  /** Those that have copies, each after the ones that it depends on. */
  get workers(): string[] {
    return [...this.#copies.keys()];
  }

  copiesOf(worker: string): readonly Copy[] {
    return this.#copies.get(worker) ?? [];
  }

  dependantsOf(worker: string): readonly string[] {
    return this.#dependants.get(worker) ?? [];
  }
}
