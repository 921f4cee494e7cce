import { now } from '../../../core/time/clock.js';
import type { ClusterLife } from '../../../postgres/cluster/cluster-life.js';
import type { HostLoad } from '../../../postgres/cluster/store/holders.js';
import type { Holdings } from '../protocol.js';
import { type ErrorTexts, shortName } from '../texts.js';

const FRESH_MS = 2000;
/** After a slow answer the database is left alone for this many times as long, up to `LONGEST_REST_MS`. */
const REST_FACTOR = 20;
const LONGEST_REST_MS = 15_000;
const MOST_HOSTS = 50;

interface Reading {
  holdings: Holdings;
  /** `Infinity` while a question is under way. */
  staleAt: number;
}

/** Who holds how many. A snapshot never waits for the database: it gets the latest answer, and may ask anew. */
export class HoldingsCache {
  readonly #readings = new WeakMap<ClusterLife, Reading>();
  readonly #texts: ErrorTexts;

  constructor(texts: ErrorTexts) {
    this.#texts = texts;
  }

  of(cluster: ClusterLife): Holdings {
    const reading = this.#readings.get(cluster) ?? { holdings: { hosts: [], moreHosts: 0 }, staleAt: 0 };
    this.#readings.set(cluster, reading);
    if (now() >= reading.staleAt) void this.#refresh(cluster, reading);
    return reading.holdings;
  }

  async #refresh(cluster: ClusterLife, reading: Reading): Promise<void> {
    const began = now();
    reading.staleAt = Infinity;
    try {
      reading.holdings = count(await cluster.loads(), cluster.identity.host);
    } catch (error) {
      reading.holdings = { hosts: [], moreHosts: 0, error: this.#texts.message(error, undefined) };
    }
    reading.staleAt = now() + Math.min(Math.max(FRESH_MS, (now() - began) * REST_FACTOR), LONGEST_REST_MS);
  }
}

function count(loads: readonly HostLoad[], thisHost: string): Holdings {
  const counts = new Map([[thisHost, 0]]);
  for (const { host, count } of loads) counts.set(host, count);
  const hosts = [thisHost, ...[...counts.keys()].slice(1).sort()]
    .slice(0, MOST_HOSTS)
    .map((host) => ({ host: shortName(host), count: counts.get(host)!, isThisHost: host === thisHost }));
  return { hosts, moreHosts: counts.size - hosts.length };
}
