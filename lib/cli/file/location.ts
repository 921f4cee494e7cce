import type { SourceFile } from '../../index.js';

export interface Fault {
  readonly line: number;
  readonly text: string;
}

/** Where in the file a value stands. Faults are collected, so that one reading finds them all. */
export class Location {
  readonly #file: SourceFile;
  readonly #faults: Fault[];
  readonly #keys: readonly (string | number)[];

  constructor(file: SourceFile, faults: Fault[], keys: readonly (string | number)[] = []) {
    this.#file = file;
    this.#faults = faults;
    this.#keys = keys;
  }

  get line(): number {
    return this.#file.lineOf(...this.#keys) ?? 1;
  }

  /** A scalar as it was typed: `1.10` and `007`, where the parser gives 1.1 and 7. */
  get typed(): string | undefined {
    return this.#file.textOf(...this.#keys);
  }

  at(key: string | number): Location {
    return new Location(this.#file, this.#faults, [...this.#keys, key]);
  }

  fault(problem: string, line = this.line): undefined {
    const path = this.#keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${bare(key)}`)).join('');
    const text = path === '' ? problem : `${path.slice(1)}: ${problem}`;
    this.#faults.push({ line, text });
  }
}

function bare(key: string): string {
  // `TOKEN=secret`, typed where `TOKEN: secret` belongs, is a key.
  const safe = key.replace(/([=:]).+/s, '$1...');
  return /^[\p{L}\p{N}_$-]+$/u.test(safe) ? safe : JSON.stringify(safe);
}
