// From the top down, a cluster is: ClusterLife (when to act), HostShare (the seam to the reconciler), Balancer and Survey (which
// names), Membership and Lease (renewal and deadlines), ClusterStore and LeaseWatch (the SQL, and the other hosts'
// leases), and DedicatedConnection.
export { Cluster } from './cluster/cluster.js';
export type { Database, DatabaseClient } from './connection/database.js';
export { fromQuery, type QueryOptions } from './query/from-query.js';
export {
  type ClusterOptions,
  type ClusterSettings,
  type Holder,
  leaseLimits,
} from './cluster/cluster-settings.js';
