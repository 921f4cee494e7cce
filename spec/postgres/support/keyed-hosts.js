import { Registry, worker } from 'populator';
import { KeyedCluster } from 'populator/postgres';
import { recordingLogger } from '../../support/children.js';
import { kept } from '../../support/cleanup.js';
import { eventually } from '../../support/waiting.js';

export const SHARDS = 8;

/** Hosts of a KeyedCluster that share the test's process. A message `[verb, ...args]` runs that one of `verbs`. */
export class KeyedHosts {
  /** Each start, stop and note of a child, on whichever host. */
  records = [];
  verbs = {
    where: (self) => self.state.host,
    echo: (self, context, value) => value,
    note: (self, context, value) => void this.records.push({ ...self.state, event: 'note', value }),
  };
  #url;

  constructor(url) {
    this.#url = url;
  }

  /** The KeyedCluster that it resolves to has its host's `logger`. */
  async join(host, { child, ...options } = {}) {
    const logger = recordingLogger();
    const cluster = await kept(
      KeyedCluster.start({
        db: this.#url,
        cluster: 'rooms',
        name: 'rooms',
        host,
        shards: SHARDS,
        listen: '127.0.0.1:0',
        registry: new Registry(),
        logger,
        childSpec: (key, { token }) => worker(this.#behaviour, [{ host, key, token }], child),
        ...options,
      }),
    );
    return Object.assign(cluster, { logger });
  }

  /** Joins them, and resolves once each holds a share, and knows it of all. */
  async spread(options, ...labels) {
    const hosts = [];
    for (const label of labels) hosts.push(await this.join(label, options));
    await settled(...hosts);
    return hosts;
  }

  notesOf(key) {
    return this.records.filter((each) => each.event === 'note' && each.key === key).map(({ value }) => value);
  }

  #behaviour = {
    start: (self, state) => {
      this.records.push({ ...state, event: 'start' });
      self.defer(async () => {
        await this.onStop?.(state);
        this.records.push({ ...state, event: 'stop' });
      });
      return state;
    },
    handle: (self, [verb, ...args], context) => this.verbs[verb](self, context, ...args),
  };
}

export function settled(...hosts) {
  return eventually(async () => {
    const holders = await hosts[0].holders();
    const loads = hosts.map(({ host }) => holders.filter((holder) => holder.host === host).length);
    const isRunning = hosts.every((each, at) => each.countChildren().active === loads[at]);
    return holders.length === SHARDS && Math.max(...loads) - Math.min(...loads) <= 1 && isRunning;
  });
}

/** Resolves to a key that `holder` holds. */
export async function keyOn(holder, prefix = 'room') {
  for (let i = 0; ; i++) if ((await holder.locate(`${prefix}${i}`))?.isLocal) return `${prefix}${i}`;
}
