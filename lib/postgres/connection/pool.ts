// What is known of the user's `db`: which kind it is, what its settings are, and how many connections are kept for it.
import { doNothing } from '../../core/promises.js';
import { invalid } from '../../core/validation/rules.js';
import { type Client, type Database, type DatabaseClient, isDatabase, type Target } from './database.js';

type Callback = (error?: Error) => void;

interface PoolOptions {
  readonly max?: number;
  readonly maxUses?: number;
  readonly maxLifetimeSeconds?: number;
  readonly idleTimeoutMillis?: number | null;
  readonly onConnect?: (client: unknown) => unknown;
  readonly verify?: (client: unknown, done: Callback) => void;
}

/** The members of a `pg` Pool that are used. A wrapper may pass some of them on. */
export interface Pool {
  readonly options: PoolOptions;
  readonly ending: boolean;
  readonly Client: new (options: PoolOptions) => Client & Record<'connect' | 'end', (done: Callback) => void>;
  on(event: 'connect', listener: (client: Partial<DatabaseClient>) => void): unknown;
  on(event: 'release', listener: (error: unknown, client: DatabaseClient) => void): unknown;
  emit(event: 'connect', client: unknown): boolean;
  listenerCount(event: 'connect'): number;
}

/** For each pool that was ever used, how many connections are kept for good. */
const reserved = new WeakMap<Target, number>();
/** The connections of wrappers that have never been given back. */
const unused = new WeakSet<object>();

/** Gives `undefined` where `db` is a config. */
export function poolOf(db: Target): Pool | undefined {
  return isDatabase(db) ? (db as unknown as Pool) : undefined;
}

/** Whether connections must be borrowed from `db`. A Pool whose `connect` is overridden may set them up there. */
export function isWrapper(db: Target): db is Database {
  if (!isDatabase(db)) return false;
  if (Object.hasOwn(db, 'connect')) return true;
  let connects = 0;
  for (let each: unknown = db; (each = Object.getPrototypeOf(each));) {
    if (Object.hasOwn(each, 'connect')) connects++;
  }
  const { Client, options } = poolOf(db)!;
  return connects !== 1 || typeof Client !== 'function' || options === undefined;
}

export function optionsOf(db: Target): PoolOptions {
  return isDatabase(db) ? (poolOf(db)!.options ?? {}) : (db as PoolOptions);
}

/** Adds the listeners to a pool, once, that keep its errors from ending the process. */
export function watchPoolErrors(db: Target): void {
  if (reserved.has(db)) return;
  reserved.set(db, 0);
  // A pool emits the error of an idle connection that it has dropped. With no listener, the error would end the process.
  if (isDatabase(db)) db.on('error', doNothing);
  if (!isWrapper(db)) return;
  // So would an error that comes with the greeting, before the borrower can listen.
  poolOf(db)!.on('connect', (client) => unused.add(client) && client.on?.('error', doNothing));
  poolOf(db)!.on('release', (_error, client) => unused.delete(client));
}

export function isUnused(borrowed: DatabaseClient): boolean {
  return unused.has(borrowed);
}

/** Whether the user's code may be setting connections up, as with `SET search_path`. Of a wrapper nothing is known. */
export function maySetUpConnections(db: Target): boolean {
  const { onConnect, verify } = optionsOf(db);
  return isWrapper(db) || Boolean(onConnect ?? verify ?? poolOf(db)?.listenerCount('connect'));
}

/** Throws unless a pool's `max` allows one connection to keep beside the `kept` ones, and one more for reads. */
export function checkPoolSize(where: string, db: Target, kept: number): void {
  const max = poolOf(db)?.options?.max ?? Infinity;
  if (max >= kept + 2) return;
  const need = `so the pool's max must be at least ${kept + 2}, not ${max}`;
  throw invalid(where, `each Cluster and each channel keeps a connection, and reads need one more, ${need}.`);
}

/** Notes that one connection will be kept, until `signal` aborts. */
export function reserve(where: string, db: Target, signal: AbortSignal): void {
  watchPoolErrors(db);
  const kept = reserved.get(db)!;
  checkPoolSize(where, db, kept);
  reserved.set(db, kept + 1);
  signal.addEventListener('abort', () => reserved.set(db, reserved.get(db)! - 1), { once: true });
}

/** How many reads may run at once: what the kept connections leave of `max`, which is 10 by default, as in `pg`. */
export function mostConcurrentReads(db: Target): number {
  return Math.max(1, (optionsOf(db).max || 10) - (reserved.get(db) ?? 0));
}
