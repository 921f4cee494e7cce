import { Looper, Populator, whereis, worker } from 'populator';
import { kept } from '../support/cleanup.js';

/** Entries w0, w1 and so on. */
export const entries = (count, version, more) =>
  Array.from({ length: count }, (_, n) => ({ name: `w${n}`, version, ...more }));

/** A list, and workers that note their starts and stops. `onStart(entry, self)` may be slow or throw. */
export class Fleet {
  list;
  log = [];
  /** The `self` of each name's latest life. */
  selves = new Map();
  onStart;
  onStop;
  #running = new Map();
  #settings;
  fewestUp = Infinity;

  constructor(supervisor, list, settings) {
    this.list = list;
    this.#settings = { supervisor, ...settings };
  }

  spec = (entry) => {
    const start = async (self) => {
      this.log.push(`start ${entry.name} v${entry.version}`);
      this.selves.set(entry.name, self);
      const result = await this.onStart?.(entry, self);
      this.#running.set(self, entry);
      self.defer(() => {
        this.log.push(`stop ${entry.name} v${entry.version}`);
        this.#running.delete(self);
        this.fewestUp = Math.min(this.fewestUp, this.#running.size);
        return this.onStop?.(entry);
      });
      return result;
    };
    return worker({ start, handle: () => entry.version }, entry.options);
  };

  settings(more) {
    return { desiredChildren: () => this.list, childSpec: this.spec, ...this.#settings, ...more };
  }

  run(list = this.list, more) {
    this.list = list;
    return Populator.run(this.settings(more));
  }

  plan(list, more) {
    return Populator.plan(this.settings({ desiredChildren: () => list, ...more }));
  }

  /** Starts a looper, and lets it fill the pool. */
  async loop(more) {
    const looper = await kept(Looper.start({ logger: false, ...this.settings(more) }));
    await looper.populate();
    this.log.length = 0;
    return looper;
  }

  /** Makes every start of these versions fail. */
  refuse(...versions) {
    this.onStart = ({ version }) =>
      versions.includes(version) ? Promise.reject(new Error('refused')) : undefined;
  }

  /** How many children run each version, as `{ 1: 9, 2: 1 }`. */
  get versions() {
    const counts = {};
    for (const { version } of this.#running.values()) counts[version] = (counts[version] ?? 0) + 1;
    return counts;
  }

  count(pattern) {
    return this.log.filter((line) => pattern.test(line)).length;
  }

  crash(name) {
    this.selves.get(name).crash(new Error('boom'));
  }

  versionOf(name) {
    return whereis(name).call('version');
  }
}

export const states = (looper) => looper.status().map(({ state }) => state);
