import { fork } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterTest, scratchFolder } from '../../support/cleanup.js';
import { eventually } from '../../support/waiting.js';
import { isSpread, names } from './records.js';

/** Hosts that are OS processes, and share the rows of the table `entries`. */
export class HostProcesses {
  #file = join(scratchFolder(), 'records');
  #count;
  #settings;

  static async create({ admin, url }, count, settings) {
    await admin.query('CREATE TABLE entries AS SELECT unnest($1::text[]) AS name, 0::bigint AS token', [
      names(count),
    ]);
    const hosts = new HostProcesses();
    hosts.#count = count;
    hosts.#settings = { url, file: hosts.#file, ...settings };
    writeFileSync(hosts.#file, '');
    return hosts;
  }

  /** With `release`, from `buildRelease`, the host runs that release. */
  async join(label, { release, ...settings } = {}) {
    const source = new URL('host-process.js', import.meta.url);
    const script = release?.adopt(source) ?? source;
    const child = fork(script, [JSON.stringify({ ...this.#settings, label, ...settings })]);
    const exited = once(child, 'exit');
    const end = (signal) => child.kill(signal) && exited;
    afterTest(() => end('SIGKILL'));
    const [word] = await Promise.race([once(child, 'message'), exited]);
    if (word !== 'ready') throw new Error(`The host ${label} exited with ${word}.`);
    // Noted just after the signal, which takes effect at once, and so a whole lease before any takeover.
    const halt = (signal) => {
      child.kill(signal);
      appendFileSync(this.#file, `${JSON.stringify({ event: 'gone', host: label })}\n`);
    };
    return {
      stop: () => end('SIGTERM'),
      kill: () => halt('SIGKILL'),
      freeze: () => halt('SIGSTOP'),
      wake: () => child.kill('SIGCONT'),
    };
  }

  get records() {
    return readFileSync(this.#file, 'utf8').split('\n').slice(0, -1).map(JSON.parse);
  }

  spreadOver(...hosts) {
    return eventually(() => isSpread(this.records, this.#count, hosts));
  }
}
