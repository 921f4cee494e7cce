export { Cluster } from './cluster.js';
export type { Database, DatabaseClient } from './database.js';
export { fromQuery, type QueryOptions } from './from-query.js';
export type { ClusterOptions, ClusterSettings, Holder } from './settings.js';
