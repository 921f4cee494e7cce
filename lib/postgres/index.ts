// docs/internals.md shows how the parts of a cluster fit together.
export { Cluster } from './cluster/cluster.js';
export { KeyedCluster, type KeyedClusterOptions } from './keyed/keyed-cluster.js';
export type { ClusterCallOptions, KeyLocation } from './calls/call-settings.js';
export type { Database, DatabaseClient } from './connection/database.js';
export { fromQuery, type QueryOptions } from './query/from-query.js';
export {
  type ClusterOptions,
  type ClusterSettings,
  type Holder,
  leaseLimits,
} from './cluster/cluster-settings.js';
