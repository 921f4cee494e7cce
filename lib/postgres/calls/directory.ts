import type { HostEntry, WhoHoldsWhat } from '../cluster/store/call-tables.js';
import type { Endpoint } from './protocol.js';

interface Row {
  readonly session: string | null;
  readonly token: number;
}

/**
 * This host's copy of who holds each name, and where. It may be out of date: a host returns a message for a
 * name that it lacks.
 */
export class Directory {
  /** The hosts that listen, by their ids. */
  endpoints = new Map<string, Endpoint>();
  /** Why the latest read failed, if it did. */
  fault: unknown;
  readonly #read: (since: number | undefined) => Promise<WhoHoldsWhat>;
  readonly #onRead: () => void;
  #hosts = new Map<string | null, HostEntry>();
  #rows = new Map<string, Row>();
  #revision: number | undefined;
  #reading: Promise<void> | undefined;
  #isOutdated = false;

  constructor(read: (since: number | undefined) => Promise<WhoHoldsWhat>, onRead: () => void) {
    this.#read = read;
    this.#onRead = onRead;
  }

  get hosts(): HostEntry[] {
    return [...this.#hosts.values()];
  }

  /** Whether some host lists the name, whether or not one holds it. */
  has(name: string): boolean {
    return this.#rows.has(name);
  }

  holderOf(name: string): HostEntry | undefined {
    return this.#hosts.get(this.#rows.get(name)?.session ?? null);
  }

  tokenOf(name: string): number {
    return this.#rows.get(name)!.token;
  }

  /** A host that has just joined says hello, so that no broadcast misses it before the next read. */
  add(endpoint: Endpoint): void {
    if (endpoint.address === null || this.endpoints.has(endpoint.id)) return;
    this.endpoints.set(endpoint.id, endpoint);
    void this.refresh();
  }

  /** Reads the tables, and again if asked to meanwhile. It never rejects. */
  refresh(): Promise<void> {
    this.#isOutdated = true;
    return (this.#reading ??= this.#readUntilCurrent());
  }

  async #readUntilCurrent(): Promise<void> {
    while (this.#isOutdated) {
      this.#isOutdated = false;
      try {
        this.#take(await this.#read(this.#revision));
      } catch (error) {
        // After a fault the server may be another, which has lost revisions.
        [this.fault, this.#revision] = [error, undefined];
      }
    }
    this.#reading = undefined;
  }

  #take({ revision, hosts, names }: WhoHoldsWhat): void {
    [this.fault, this.#revision] = [undefined, revision];
    this.#hosts = new Map(hosts.map((host) => [host.session, host]));
    // A hello that came during this read may be from a host that the read missed, so nothing is dropped until the next.
    if (!this.#isOutdated) this.endpoints = new Map();
    for (const host of hosts) if (host.address !== null) this.endpoints.set(host.id, host);
    if ('all' in names) this.#rows = new Map();
    for (const group of 'all' in names ? names.all : names.changed.flat()) {
      const row = { session: group.session, token: group.token! };
      for (const name of group.names) {
        if (group.hasRow === false) this.#rows.delete(name);
        else this.#rows.set(name, row);
      }
    }
    this.#onRead();
  }
}
