import { appendFileSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../../spec/support/cleanup.js';

/** A file that all hosts append their records to, a line each. */
export class RecordFile {
  path = join(scratchFolder(), 'records');
  #descriptor;
  #records = [];
  #partLine = '';

  constructor() {
    writeFileSync(this.path, '');
    this.#descriptor = openSync(this.path, 'r');
  }

  /** All of them so far. It reads only the new ones, as a long read would stall the proxies of this process. */
  get records() {
    const lines = (this.#partLine + readFileSync(this.#descriptor, 'utf8')).split('\n');
    this.#partLine = lines.pop();
    for (const line of lines) this.#records.push(JSON.parse(line));
    return this.#records;
  }

  append(record) {
    appendFileSync(this.path, `${JSON.stringify(record)}\n`);
  }
}
