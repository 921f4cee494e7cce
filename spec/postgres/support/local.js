import { Registry, worker } from 'populator';
import { Cluster } from 'populator/postgres';
import { dynamic } from '../../support/children.js';
import { kept } from '../../support/cleanup.js';
import { eventually } from '../../support/waiting.js';
import { pool } from './database.js';
import { isSpread, loadsOf, replay } from './records.js';

/** Hosts that share the test's process, each with a pool, a registry and a supervisor of its own. */
export class LocalHosts {
  list;
  records = [];
  selves = new Map();
  #url;
  #settings;

  constructor(url, list, settings) {
    this.#url = url;
    this.list = list;
    this.#settings = settings;
  }

  /** `child` holds the children's options, and `onStart`, `run` and `onStop`. The rest are the Cluster's settings. */
  async join(label, settings) {
    const all = await this.settingsFor(label, settings);
    const cluster = await kept(Cluster.start(all));
    const errors = [];
    cluster.on('populateError', (error) => errors.push(error));
    return { cluster, errors, supervisor: all.supervisor, db: all.db, registry: all.registry };
  }

  async settingsFor(label, settings) {
    const { child, url = this.#url, registry = new Registry(), ...rest } = { ...this.#settings, ...settings };
    return {
      cluster: 'test',
      host: label,
      registry,
      logger: false,
      desiredChildren: () => this.list,
      childSpec: (entry, opts, { token }) => this.child(label, entry, token, child),
      ...rest,
      db: rest.db ?? pool(url),
      supervisor: rest.supervisor ?? (await dynamic({ registry })),
    };
  }

  child(host, entry, token, { onStart, run, onStop, ...options } = {}) {
    const start = (self) => {
      const name = entry.name ?? entry;
      this.records.push({ event: 'start', host, name, token, entry });
      this.selves.set(name, self);
      self.defer(async () => {
        await onStop?.(name);
        this.records.push({ event: 'stop', host, name, token });
      });
      return onStart?.(self, entry);
    };
    return worker({ start, run }, options);
  }

  get running() {
    return replay(this.records);
  }

  get loads() {
    return loadsOf(this.records);
  }

  count(event) {
    return this.records.filter((record) => record.event === event).length;
  }

  spreadOver(...hosts) {
    return eventually(() => isSpread(this.records, this.list.length, hosts));
  }
}
