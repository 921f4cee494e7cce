import { hostname } from 'node:os';
import type { ChildOptions } from '../../core/child/child-options.js';
import { lifeOf } from '../../core/child/pid.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import { specRules, type StartOptions, startRules } from '../../core/child/scope.js';
import { type ChildSpec, type Spec, withDefaults } from '../../core/child/spec.js';
import type { Rules } from '../../core/validation/rules.js';
import { BasePopulator, type PopulatorKind, populatorSpec } from '../../populator/loop/base-populator.js';
import { looperRules } from '../../populator/loop/looper.js';
import { checkRoom } from '../connection/pool.js';
import { checkRedacted, targetOf } from '../connection/database.js';
import { ClusterLife } from './cluster-life.js';
import {
  type ClusterOptions,
  type ClusterSettings,
  type Holder,
  identityRules,
  leaseLimits,
} from './cluster-settings.js';

/**
 * A looper that shares one list among all hosts that name the same `cluster`, so that each entry runs on one of
 * them. PostgreSQL decides who holds a name. A host that cannot reach it stops its children before its lease ends.
 *
 * @example
 * await Cluster.start({
 *   db: new pg.Pool(),
 *   cluster: 'tenants',
 *   supervisor: 'tenants',
 *   desiredChildren: () => ['acme', 'globex'],
 *   childSpec: (tenant, _opts, { token }) => worker(sync, [tenant, token]),
 * });
 */
export class Cluster<Entry = unknown, Opts = unknown> extends BasePopulator<
  ClusterSettings<Entry, Opts>,
  Entry
> {
  /** Starts one with no supervisor of its own. It resolves once this host has joined, before the first pass. */
  static async start<Entry, Opts = undefined>(
    settings: ClusterSettings<Entry, Opts> & ClusterOptions & StartOptions,
  ): Promise<Cluster<Entry, Opts>> {
    return startRoot(createRoot(clusterSpec('Cluster.start', startRules, settings), 'cluster'));
  }

  /** Describes one for a supervisor to start. Its own `shutdown` is the lease by default. */
  static spec<Entry, Opts = undefined>(
    settings: ClusterSettings<Entry, Opts> & ClusterOptions & StartOptions & ChildOptions<Cluster>,
  ): ChildSpec<Cluster<Entry, Opts>> {
    return clusterSpec('Cluster.spec', specRules, settings);
  }

  /** This host's label in `holders()`. */
  get host(): string {
    return (lifeOf(this) as ClusterLife).identity.host;
  }

  /** Asks the database who holds each name, in the whole cluster, sorted by name. */
  holders(): Promise<Holder[]> {
    return (lifeOf(this) as ClusterLife).holders();
  }
}

function clusterSpec(
  where: string,
  moreRules: Rules,
  options: ClusterOptions & StartOptions & ChildOptions<never>,
): Spec & ChildSpec<never> {
  checkRedacted(where, options, { ...identityRules, ...looperRules, ...moreRules });
  const {
    db: given,
    cluster,
    host = `${hostname()}:${process.pid}`,
    lease = leaseLimits.default,
    schema,
    storeEntries,
    joinDelay = 0,
    ...rest
  } = options;
  const db = targetOf(given);
  checkRoom(where, db, 0);
  const populatorKind: PopulatorKind = {
    PidClass: Cluster,
    create: (owner, source) =>
      new ClusterLife(owner, source, Cluster, { db, cluster, host, lease, schema, storeEntries, joinDelay }),
    isTimed: true,
    rules: looperRules,
  };
  // Its stop takes in its children's, and is over within the lease by itself.
  return withDefaults(where, populatorSpec(where, populatorKind, moreRules, rest), { shutdown: lease });
}
