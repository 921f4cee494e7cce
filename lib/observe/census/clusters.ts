// Clusters are known by their members, so that none of `populator/postgres` is loaded.
import type { Life, Owner } from '../../core/child/life.js';
import type { ClusterLife } from '../../postgres/cluster/cluster-life.js';
import type { KeyedClusterEngine } from '../../postgres/keyed/keyed-cluster-engine.js';
import { Engine } from '../../supervisor/engine/engine.js';

export const isCluster = (life: Life | undefined): life is ClusterLife =>
  life !== undefined && 'hasLease' in life;

export const isKeyedCluster = (life: Life | undefined): life is KeyedClusterEngine =>
  life instanceof Engine && 'cluster' in life;

/** A Cluster itself, or the Cluster by which a KeyedCluster runs its shards. */
export const clusterOf = (life: Life | undefined): ClusterLife | undefined =>
  isCluster(life) ? life : isKeyedCluster(life) ? life.cluster : undefined;

export const isShard = (life: Life | undefined): life is Engine =>
  life instanceof Engine && isKeyedCluster(life.owner.parent);

/** A KeyedCluster stands for its shards and its Cluster, so that it is seen as one supervisor of keys. */
export const outerOwner = (owner: Owner): Owner =>
  isKeyedCluster(owner.parent) ? owner.parent.owner : owner;
