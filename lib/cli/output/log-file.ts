import { fstatSync, writeSync } from 'node:fs';
import { isatty } from 'node:tty';

export function isFile(descriptor: number): boolean {
  // Without `bigint`, a pipe here would keep Node from following links in the next module that it loads.
  const stats = fstatSync(descriptor, { bigint: true });
  return stats.isFile() || (stats.isCharacterDevice() && !isatty(descriptor));
}

/** A log on a disk, which may fill up and be cleared again. Node's own stream does not notice a short write. */
export class LogFile {
  /** How many texts were not written whole. */
  lost = 0;
  /** Why the latest was not, if it was not. */
  error: Error | undefined;
  readonly #descriptor: number;
  #endsInMidLine = false;

  constructor(descriptor: number) {
    this.#descriptor = descriptor;
  }

  /** Writes the text and a line end, and returns whether all of it went. */
  append(text: string): boolean {
    const bytes = Buffer.from(`${this.#endsInMidLine ? '\n' : ''}${text}\n`);
    try {
      for (let written = 0; written < bytes.length;) {
        written += writeSync(this.#descriptor, bytes, written);
        this.#endsInMidLine = bytes[written - 1] !== 0x0a;
      }
      this.error = undefined;
    } catch (error) {
      this.error = error as Error;
      this.lost++;
    }
    return this.error === undefined;
  }
}
