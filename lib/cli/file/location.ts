import type { SourceFile } from '../../index.js';

export interface Fault {
  readonly line: number;
  readonly text: string;
}

export interface Notes {
  readonly faults: Fault[];
  /** What is valid, but most likely not meant. */
  readonly warnings: Fault[];
}

/** Where in the file a value stands. Faults are collected, so that one reading finds them all. */
export class Location {
  readonly #file: SourceFile;
  readonly #notes: Notes;
  readonly #keys: readonly (string | number)[];

  constructor(file: SourceFile, notes: Notes, keys: readonly (string | number)[] = []) {
    this.#file = file;
    this.#notes = notes;
    this.#keys = keys;
  }

  get line(): number {
    // The short form of a worker has no key for its command.
    const lines = this.#keys.map((_, last) => this.#file.lineOf(...this.#keys.slice(0, last + 1)));
    return lines.findLast((line) => line !== undefined) ?? this.#file.lineOf() ?? 1;
  }

  /** A scalar as it was typed: `1.10` and `007`, where the parser gives 1.1 and 7. */
  get typed(): string | undefined {
    return this.#file.textOf(...this.#keys);
  }

  at(key: string | number): Location {
    return new Location(this.#file, this.#notes, [...this.#keys, key]);
  }

  fault(problem: string, line = this.line): undefined {
    this.#notes.faults.push({ line, text: this.#withPath(problem) });
  }

  warn(problem: string): void {
    this.#notes.warnings.push({ line: this.line, text: this.#withPath(problem) });
  }

  #withPath(problem: string): string {
    const path = this.#keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${bare(key)}`)).join('');
    return path === '' ? problem : `${path.slice(1)}: ${problem}`;
  }
}

function bare(key: string): string {
  // `TOKEN=secret`, typed where `TOKEN: secret` belongs, is a key.
  const safe = key.replace(/([=:]).+/s, '$1...');
  return /^[\p{L}\p{N}_$-]+$/u.test(safe) ? safe : JSON.stringify(safe);
}
