import type { ChildOptions } from '../../core/child/child-options.js';
import { lifeOf, type Pid } from '../../core/child/pid.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import { type ChildSpec, type Kind, makeSpec, NO_ARGS, type Spec } from '../../core/child/spec.js';
import type { keyed } from '../../core/registry/address.js';
import { aFunction, invalid, rule, type Rules } from '../../core/validation/rules.js';
import { keyedRules, type KeyedSupervisorOptions } from '../../dynamic/keyed/keyed-supervisor.js';
import { BaseSupervisor } from '../../supervisor/base-supervisor.js';
import { withChildRules } from '../../supervisor/supervisor-options.js';
import {
  callRules,
  type ClusterCallOptions,
  callSettingsFrom,
  type KeyLocation,
} from '../calls/call-settings.js';
import { shardNames } from '../calls/local-children.js';
import { type ClusterOptions, type Holder, identityRules } from '../cluster/cluster-settings.js';
import { type Cluster, clusterSpecFrom } from '../cluster/cluster.js';
import { checkRedacted } from '../connection/database.js';
import { checkPoolSize } from '../connection/pool.js';
import { KeyedClusterEngine, type ShardSettings } from './keyed-cluster-engine.js';

const MOST_SHARDS = 65_536;

interface CommonOptions extends Omit<ClusterOptions, 'storeEntries'>, ClusterCallOptions {
  /** How many parts the keys are divided into; 256 by default. The first host fixes it for the cluster. */
  shards?: number;
}

/** `maxChildren` is for each host. A host that is `clientOnly` needs no `listen`, and `childSpec` only for its types. */
export type KeyedClusterOptions<P extends Pid = Pid> = CommonOptions &
  (KeyedSupervisorOptions<P> | (Partial<KeyedSupervisorOptions<P>> & { clientOnly: true }));

const startRules: Rules = {
  ...Object.fromEntries(Object.entries(identityRules).filter(([key]) => key !== 'storeEntries')),
  ...callRules,
  ...keyedRules,
  shards: rule(
    `a whole number from 1 to ${MOST_SHARDS}`,
    (value) => Number.isInteger(value) && (value as number) >= 1 && (value as number) <= MOST_SHARDS,
  ),
};
const specRules = withChildRules(startRules);

/**
 * A KeyedSupervisor over all hosts that name the same `cluster`. Each key has one child in the whole cluster, and
 * `[cluster, key]` reaches it from any host. Its own children are the shards that this host holds.
 *
 * @example
 * const rooms = await KeyedCluster.start({
 *   db: new pg.Pool(),
 *   cluster: 'rooms',
 *   listen: '10.0.0.5:7400',
 *   childSpec: (key) => worker(room, [key]),
 * });
 * await call([rooms, 'lobby'], { say: 'hello' });
 */
export class KeyedCluster<P extends Pid = Pid> extends BaseSupervisor {
  /** For the type checker only. */
  declare readonly [keyed]: P;

  /** Starts one with no parent. It resolves once this host has joined. */
  static async start<P extends Pid>(options: KeyedClusterOptions<P>): Promise<KeyedCluster<P>> {
    return startRoot(createRoot(keyedClusterSpec('KeyedCluster.start', startRules, options), 'cluster'));
  }

  /** Describes one for a supervisor to start. */
  static spec<P extends Pid>(
    options: KeyedClusterOptions<P> & ChildOptions<KeyedCluster>,
  ): ChildSpec<KeyedCluster<P>> {
    return keyedClusterSpec('KeyedCluster.spec', specRules, options);
  }

  /** This host's label. */
  get host(): string {
    return this.#cluster.host;
  }

  /** Asks the database who holds each shard. */
  holders(): Promise<Holder[]> {
    return this.#cluster.holders();
  }

  /** Who holds the key, as far as this host knows. It is `undefined` while nobody does. */
  locate(key: string): Promise<KeyLocation | undefined> {
    return this.#cluster.locate(key);
  }

  /** Sends to the members of a group on every host, and resolves to how many took it. */
  broadcast<Message = unknown>(group: string, message: NoInfer<Message>): Promise<number> {
    return this.#cluster.broadcast(group, message);
  }

  get #cluster(): Cluster {
    return (lifeOf(this) as KeyedClusterEngine).cluster.pid as Cluster;
  }
}

function keyedClusterSpec(where: string, rules: Rules, given: KeyedClusterOptions): Spec & ChildSpec<never> {
  checkRedacted(where, given, given?.clientOnly === true ? { ...rules, childSpec: aFunction } : rules);
  const options = { ...given } as CommonOptions & KeyedSupervisorOptions;
  const { db, cluster, host, lease, schema, joinDelay, shards = 256 } = options;
  const calls = callSettingsFrom(where, options, shards);
  if (calls === undefined)
    throw invalid(where, 'it needs listen, where the other hosts reach it, or clientOnly.');
  const names = shardNames(cluster, shards);
  const settings = {
    db,
    cluster,
    host,
    lease,
    schema,
    joinDelay,
    desiredChildren: () => names,
    register: false,
  };
  const clusterSpecFor = (shardSettings: ShardSettings): Spec =>
    clusterSpecFrom(where, {}, { ...settings, ...shardSettings }, calls);
  if (typeof db !== 'string') checkPoolSize(where, db, 0);
  const kind: Kind = {
    type: 'supervisor',
    create: (owner) => new KeyedClusterEngine(owner, options, KeyedCluster, clusterSpecFor),
  };
  return makeSpec(where, kind, undefined, NO_ARGS, options);
}
