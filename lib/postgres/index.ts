// From the top down, a cluster is: ClusterLife (when to act), Steward (the children), Balancer (which names),
// Membership and Lease (renewal and deadlines), Ledger (the SQL), and Line (the connection).
export { Cluster } from './cluster/cluster.js';
export type { Database, DatabaseClient } from './connection/database.js';
export { fromQuery, type QueryOptions } from './query/from-query.js';
export type { ClusterOptions, ClusterSettings, Holder } from './cluster/cluster-settings.js';
