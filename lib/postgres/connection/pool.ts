// What is known of a user's pool: how many of its connections are kept, and which ones nobody else has used.
import { doNothing } from '../../core/promises.js';
import { invalid } from '../../core/validation/rules.js';
import type { Database, DatabaseClient, PoolDetails } from './database.js';
import { isPgPool, offerLast } from './pool-internals.js';

/** `new` was opened just now, `own` was last used here, and on a `shared` one others may have left anything. */
export type Origin = 'new' | 'own' | 'shared';

/** For each pool that was ever used, how many of its connections are kept for good. */
const reserved = new WeakMap<Database, number>();
/** What a connection was when it last was clean, and how often the pool has handed it out since. */
const histories = new WeakMap<DatabaseClient, { origin: Origin; checkouts: number }>();

/** The listeners stay, as the connections that were given back stay too. */
export function adopt(db: Database): void {
  if (reserved.has(db)) return;
  reserved.set(db, 0);
  // A pool emits the error of an idle connection, having dropped it, and unheard that ends the process.
  db.on('error', doNothing);
  const pool = db as PoolDetails;
  pool.on('connect', (client) => histories.set(client, { origin: 'new', checkouts: 0 }));
  pool.on('acquire', (client) => {
    const history = histories.get(client);
    if (history !== undefined) history.checkouts++;
  });
}

/** Of a connection that the pool has just handed out. */
export function originOf(client: DatabaseClient): Origin {
  const history = histories.get(client);
  return history?.checkouts === 1 ? history.origin : 'shared';
}

/** Of a connection that lies in the pool. */
export function isOwnIdle(client: DatabaseClient): boolean {
  const history = histories.get(client);
  return history?.origin === 'own' && history.checkouts === 0;
}

/** Returns a connection that is in working order. One that is still clean goes to others only when they need it. */
export function giveBack(db: Database, client: DatabaseClient): void {
  const isClean = originOf(client) !== 'shared';
  if (isClean) histories.set(client, { origin: 'own', checkouts: 0 });
  client.release();
  if (isClean && isPgPool(db)) offerLast(db, client);
}

/** Whether the user's code may be setting connections up, as with `SET search_path`. Of a wrapper nothing is known. */
export function maySetUpConnections(db: Database): boolean {
  const pool = db as PoolDetails;
  const { options } = pool;
  if (options === undefined || pool.listenerCount === undefined) return true;
  // One listener of each is ours.
  const hasListeners = pool.listenerCount('connect') > 1 || pool.listenerCount('acquire') > 1;
  return hasListeners || options.onConnect !== undefined || options.verify !== undefined;
}

/** Throws unless the pool has one connection to keep beside the `kept` ones, and one more for queries. */
export function checkRoom(where: string, db: Database, kept: number): void {
  const max = (db as PoolDetails).options?.max ?? Infinity;
  if (max >= kept + 2) return;
  const need = `so the pool's max must be at least ${kept + 2}, not ${max}`;
  throw invalid(where, `each Cluster and each channel keeps a connection of db, ${need}.`);
}

/** Notes that one connection will be kept, until `signal` aborts. It refuses to take the pool's last. */
export function reserve(where: string, db: Database, signal: AbortSignal): void {
  adopt(db);
  const kept = reserved.get(db)!;
  checkRoom(where, db, kept);
  reserved.set(db, kept + 1);
  signal.addEventListener('abort', () => reserved.set(db, reserved.get(db)! - 1), { once: true });
}
