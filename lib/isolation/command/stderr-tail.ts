import type { Readable } from 'node:stream';
import { stripVTControlCharacters } from 'node:util';

const MOST_BYTES = 8192;
const MOST_LINES = 15;
/** Blank lines and the frames of Node's own code would push a Node program's error out of view. */
const NOISE = /^\s*$|^\s+at (.* \()?node:\S+( \{)?$/;

/** The end of what a process writes to stderr. */
export class StderrTail {
  #bytes = Buffer.alloc(0);

  constructor(stderr: Readable) {
    stderr.on('data', (chunk: Buffer) => {
      this.#bytes = Buffer.concat([this.#bytes.subarray(-MOST_BYTES), chunk.subarray(-MOST_BYTES)]);
    });
  }

  /** Only whole lines, as half of a secret could not be masked. */
  get lines(): string[] {
    const lines = stripVTControlCharacters(this.#bytes.subarray(-MOST_BYTES).toString()).split(/\r?\n/);
    if (this.#bytes.length >= MOST_BYTES) lines.shift();
    return lines.filter((line) => !NOISE.test(line)).slice(-MOST_LINES);
  }
}
