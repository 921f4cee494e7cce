import { hostname } from 'node:os';
import type { ChildOptions } from '../../core/child/child-options.js';
import { DEFAULT_CALL_TIMEOUT } from '../../core/child/life.js';
import { lifeOf, type Pid } from '../../core/child/pid.js';
import { createRoot, startRoot } from '../../core/child/root.js';
import { specRules, type StartOptions, startRules } from '../../core/child/scope.js';
import { type ChildSpec, type Spec, withDefaults } from '../../core/child/spec.js';
import { doNothing } from '../../core/promises.js';
import type { keyed } from '../../core/registry/address.js';
import { aName, checkValue, type Rules } from '../../core/validation/rules.js';
import { BasePopulator, type PopulatorKind, populatorSpec } from '../../populator/loop/base-populator.js';
import { looperRules } from '../../populator/loop/looper.js';
import {
  callRules,
  type ClusterCallOptions,
  type CallSettings,
  callSettingsFrom,
  type KeyLocation,
} from '../calls/call-settings.js';
import { checkPoolSize } from '../connection/pool.js';
import { checkRedacted, targetOf } from '../connection/database.js';
import { ClusterLife } from './cluster-life.js';
import {
  type ClusterOptions,
  type ClusterSettings,
  type Holder,
  identityRules,
  leaseLimits,
} from './cluster-settings.js';

type AnySpec = ChildSpec<Pid, never>;
type PidOf<S> = S extends ChildSpec<infer P, never> ? P : never;
type HostOptions = ClusterOptions & ClusterCallOptions & StartOptions;
/** A host that only calls needs no list. */
type ClientOptions = HostOptions & { clientOnly: true; childSpec?: undefined };

/** Stands in for the list of a client that has none. */
const NO_LIST = { stationary: true, supervisor: 'none', desiredChildren: () => [], childSpec: doNothing };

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
export class Cluster<Entry = unknown, Opts = unknown, P extends Pid = Pid> extends BasePopulator<
  ClusterSettings<Entry, Opts>,
  Entry
> {
  /** For the type checker only. */
  declare readonly [keyed]: P;

  /** Starts one with no supervisor of its own. It resolves once this host has joined, before the first pass. */
  static start<Entry, Opts = undefined>(settings: ClientOptions): Promise<Cluster<Entry, Opts>>;
  static start<Entry, Opts = undefined, S extends AnySpec = AnySpec>(
    settings: ClusterSettings<Entry, Opts, S> & HostOptions,
  ): Promise<Cluster<Entry, Opts, PidOf<S>>>;
  static async start(settings: HostOptions): Promise<Cluster> {
    return startRoot(createRoot(clusterSpec('Cluster.start', startRules, settings), 'cluster'));
  }

  /** Describes one for a supervisor to start. Its own `shutdown` is the lease by default, and 5 s more with calls. */
  static spec<Entry, Opts = undefined>(
    settings: ClientOptions & ChildOptions<Cluster>,
  ): ChildSpec<Cluster<Entry, Opts>>;
  static spec<Entry, Opts = undefined, S extends AnySpec = AnySpec>(
    settings: ClusterSettings<Entry, Opts, S> & HostOptions & ChildOptions<Cluster>,
  ): ChildSpec<Cluster<Entry, Opts, PidOf<S>>>;
  static spec(settings: HostOptions & ChildOptions<Cluster>): ChildSpec<Cluster> {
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

  /** Who holds the name, as far as this host knows. It is `undefined` while nobody does. */
  // eslint-disable-next-line @typescript-eslint/require-await -- What it throws is to be a rejection.
  async locate(name: string): Promise<KeyLocation | undefined> {
    checkValue('locate', 'the key', name, aName);
    return (lifeOf(this) as ClusterLife).keys.locate(name);
  }

  /** Sends to the members of a group on every host that listens, and resolves to how many took it. */
  async broadcast<Message = unknown>(group: string, message: NoInfer<Message>): Promise<number> {
    checkValue('broadcast', 'the group', group, aName);
    return (lifeOf(this) as ClusterLife).keys.broadcast(group, message);
  }
}

function clusterSpec(where: string, moreRules: Rules, given: HostOptions): Spec & ChildSpec<never> {
  const hasNoList = given?.clientOnly === true && !('childSpec' in given && given.childSpec);
  const options = hasNoList ? { ...given, ...NO_LIST } : given;
  checkRedacted(where, options, { ...identityRules, ...callRules, ...looperRules, ...moreRules });
  const rest = Object.fromEntries(Object.entries(options).filter(([key]) => !(key in callRules)));
  return clusterSpecFrom(
    where,
    moreRules,
    rest as unknown as ClusterOptions,
    callSettingsFrom(where, options),
  );
}

/** @internal The options of the cluster itself have been checked. */
export function clusterSpecFrom(
  where: string,
  moreRules: Rules,
  options: ClusterOptions & StartOptions & ChildOptions<never>,
  calls: CallSettings | undefined,
): Spec & ChildSpec<never> {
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
  checkPoolSize(where, db, 0);
  const populatorKind: PopulatorKind = {
    PidClass: Cluster,
    create: (owner, source) =>
      new ClusterLife(
        owner,
        source,
        Cluster,
        { db, cluster, host, lease, schema, storeEntries, joinDelay },
        calls,
      ),
    isTimed: true,
    rules: looperRules,
  };
  // A Cluster stops its children within one lease, and then waits for the calls that this host has made.
  const shutdown = lease + (calls === undefined ? 0 : DEFAULT_CALL_TIMEOUT);
  return withDefaults(where, populatorSpec(where, populatorKind, moreRules, rest), { shutdown });
}
