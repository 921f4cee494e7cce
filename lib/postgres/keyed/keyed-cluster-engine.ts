import { crashed } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { type Kind, makeSpec, NO_ARGS, type Spec } from '../../core/child/spec.js';
import { doNothing } from '../../core/promises.js';
import type { Keys } from '../../core/registry/keys.js';
import { within } from '../../core/time/clock.js';
import { KeyedEngine } from '../../dynamic/keyed/keyed-engine.js';
import {
  KeyedSupervisor,
  type KeyedSupervisorOptions,
  keyedSettingsFrom,
  occupancyFrom,
} from '../../dynamic/keyed/keyed-supervisor.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { Shard } from '../calls/local-children.js';
import type { ClusterLife } from '../cluster/cluster-life.js';
import type { ClusterSettings } from '../cluster/cluster-settings.js';

/** The settings by which a Cluster runs the shards. */
export type ShardSettings = Pick<ClusterSettings<string>, 'supervisor' | 'childSpec'>;

/** The life of a KeyedCluster: a supervisor of the shards that this host holds, which a Cluster of its own fills. */
export class KeyedClusterEngine extends Engine {
  readonly cluster: ClusterLife;

  constructor(
    owner: Owner,
    options: KeyedSupervisorOptions,
    PidClass: new (life: Life) => Pid,
    clusterSpecFor: (settings: ShardSettings) => Spec,
  ) {
    super(owner, keyedSettingsFrom(options), PidClass);
    const occupancy = occupancyFrom(owner.id, options);
    const { childSpec } = options;
    const shardKind: Kind<{ token: number }> = {
      type: 'supervisor',
      create: (shard, context) =>
        new ShardEngine(
          this.cluster,
          shard,
          SHARD_SETTINGS,
          KeyedSupervisor,
          (key) => childSpec(key, context),
          occupancy,
        ),
    };
    const spec = clusterSpecFor({
      supervisor: this.pid as never,
      childSpec: (_name, _opts, { token }) =>
        makeSpec('shard', shardKind, Object.freeze({ token }), NO_ARGS, {}),
    });
    const { id } = owner;
    const onExit = (life: Life): void =>
      void (this.phase === 'running' && this.end(crashed(life.notAlive())));
    const clusterOwner = { id, name: undefined, spec, args: NO_ARGS, scope: this.scope, parent: this };
    this.cluster = spec.kind.create(
      { ...clusterOwner, onReady: doNothing, onExit },
      spec.source,
    ) as ClusterLife;
  }

  override get keys(): Keys {
    return this.cluster.keys;
  }

  protected override async startChildren(): Promise<void> {
    this.cluster.start();
    await this.cluster.started;
    if (!this.cluster.wasReady) throw this.cluster.outcome!.error;
  }

  protected override finishWork(): Promise<void> {
    this.#keepShardsIfLast();
    this.cluster.stop();
    return this.cluster.exited.then(doNothing);
  }

  protected override onKill(): void {
    this.cluster.kill();
    super.onKill();
  }

  /**
   * A handler that is finishing may call a key of any shard. On the last host, no other could take that call, so all
   * shards stay up until none has a key. The wait is bounded, or one key that hangs would get every shard killed.
   */
  #keepShardsIfLast(): void {
    const shards = this.table.children
      .toArray()
      .flatMap(({ life }) => (life instanceof ShardEngine ? life : []));
    if (shards.length === 0 || this.cluster.hasOtherTakers) return;
    const ended = within(this.cluster.identity.lease / 4, untilNoKeys(shards));
    for (const shard of shards) shard.keepUntil(ended);
  }
}

async function untilNoKeys(shards: ShardEngine[]): Promise<void> {
  for (let busy; (busy = shards.find(({ records }) => records.size > 0));) await busy.emptied();
}

const SHARD_SETTINGS = keyedSettingsFrom({});

/** A shard starts no key and hands over no message once the host's lease has run out. */
class ShardEngine extends KeyedEngine implements Shard {
  readonly #cluster: ClusterLife;
  /** While this is set, a stop goes on even if the shard has no key. */
  #kept: Promise<void> | undefined;

  constructor(cluster: ClusterLife, ...rest: ConstructorParameters<typeof KeyedEngine>) {
    super(...rest);
    this.#cluster = cluster;
  }

  override get mayWork(): boolean {
    return this.#cluster.hasTimeLeft;
  }

  get isDraining(): boolean {
    return (this.records.size > 0 || this.#kept !== undefined) && this.mayWork;
  }

  keepUntil(ended: Promise<unknown>): void {
    if (!this.isOpen) return;
    this.#kept = ended.then(() => {
      this.#kept = undefined;
      return this.emptied();
    });
  }

  protected override finishWork(): Promise<void> | undefined {
    const drained = super.finishWork();
    return this.#kept ?? drained;
  }
}
