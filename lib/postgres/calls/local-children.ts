import type { Life } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import type { Inbox } from '../../core/messaging/inbox.js';
import type { KeyedEngine } from '../../dynamic/keyed/keyed-engine.js';
import { route } from '../../dynamic/routing.js';
import { NameInbox } from './name-inbox.js';

/** A stored format: the names of the shards in the cluster's tables. */
export const shardNames = (cluster: string, count: number): string[] =>
  Array.from({ length: count }, (_, index) => `${cluster}/${index}`);

/** What calls need to know of a Cluster's life. */
export interface ClusterHost extends Life {
  readonly identity: { readonly cluster: string; readonly host: string; readonly lease: number };
  /** The fencing token, if this host holds the name under a good lease. */
  tokenOf(name: string): number | undefined;
  /** The child of a name that this host holds, if that is running. */
  runningLifeOf(name: string): Life | undefined;
  /** The child of a name, while it is stopping on this host. */
  stoppingLifeOf(name: string): Life | undefined;
  /** True if the name is on this host's list, or if the host has yet to read a list. */
  mayList(name: string): boolean;
  /** Whether some other host would take the names that this one gives up. */
  readonly hasOtherTakers: boolean;
}

/** The supervisor of one shard's keys. */
export interface Shard extends KeyedEngine {
  /** Whether, in its stop, it can still take the call of a handler that is finishing. */
  readonly isDraining: boolean;
}

/** The children of this host, as messages reach them. A key is an entry's name, or lies in a shard. */
export class LocalChildren {
  readonly #host: ClusterHost;
  readonly #shardNames: string[] | undefined;
  readonly #inboxes = new Map<string, NameInbox>();

  constructor(host: ClusterHost, shards: number | undefined) {
    this.#host = host;
    this.#shardNames = shards === undefined ? undefined : shardNames(host.identity.cluster, shards);
  }

  /** The name in the cluster's list that a key belongs to. */
  nameOf(key: string): string {
    const names = this.#shardNames;
    return names === undefined ? key : names[route(key, names.length, undefined)]!;
  }

  /** Gives nothing unless this host holds the name, and runs it. May throw. */
  inboxOf(name: string, key: string): Inbox | undefined {
    const host = this.#host;
    const life = host.runningLifeOf(name);
    if (life === undefined) return undefined;
    if (this.#shardNames !== undefined) return (life as Shard).recordOf(key);
    if (!this.#inboxes.has(name)) {
      const forget = (): void => void this.#inboxes.delete(name);
      this.#inboxes.set(name, new NameInbox(host, name, () => host.runningLifeOf(name), forget));
    }
    return this.#inboxes.get(name);
  }

  drainingShardOf(name: string): Shard | undefined {
    const shard = this.#shardNames && (this.#host.stoppingLifeOf(name) as Shard | undefined);
    return shard?.isDraining ? shard : undefined;
  }

  whereis(key: string): Pid | undefined {
    const life = this.#host.runningLifeOf(this.nameOf(key));
    return this.#shardNames === undefined ? life?.pid : life?.keys!.whereis(key);
  }

  broadcast(group: string, message: unknown): number {
    return this.#host.scope.names.groups.broadcast(group, message);
  }
}
