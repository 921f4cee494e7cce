// All that relies on the private fields of a `pg` Pool, which are the same from pg 8.11 on. Its methods give no choice
// of connection, and taking the idle ones out to get past them would restart their idle timeouts.
import { setImmediate } from 'node:timers';
import type { Database, DatabaseClient, PoolDetails } from './database.js';

/** A client from the moment that its handshake begins. It gets its `release` when it is first handed out. */
export interface PoolClient {
  readonly release?: unknown;
  readonly connection?: { readonly stream?: { destroy(error: Error): void } };
}

export interface PgPool extends PoolDetails {
  readonly options: NonNullable<PoolDetails['options']>;
  readonly _clients: readonly PoolClient[];
  /** The last one is handed out first. */
  _idle: { readonly client: DatabaseClient }[];
  _pendingQueue: unknown[];
  _pulseQueue(): void;
}

/** False for a wrapper, and for a pool of any other make. */
export function isPgPool(db: Database): db is PgPool {
  const { options, _clients, _idle, _pendingQueue, _pulseQueue } = db as Partial<PgPool>;
  const hasLists = [_clients, _idle, _pendingQueue].every(Array.isArray);
  return hasLists && options !== undefined && typeof _pulseQueue === 'function';
}

export function isFull({ _clients, options }: PgPool): boolean {
  return _clients.length >= (options.max ?? Infinity);
}

export function hasIdle(pool: PgPool): boolean {
  return pool._idle.length > 0;
}

/** The idle connections that no earlier `connect` is about to get, the one that would be handed out last first. */
export function unpromised({ _idle, _pendingQueue }: PgPool): DatabaseClient[] {
  return _idle.slice(0, Math.max(0, _idle.length - _pendingQueue.length)).map(({ client }) => client);
}

/** Makes one of the `unpromised` connections the one that the next `connect` gets. */
export function offerNext(pool: PgPool, client: DatabaseClient): void {
  move(pool, client, unpromised(pool).length - 1);
}

/** Makes a connection, if it is idle, the last to be handed out. */
export function offerLast(pool: PgPool, client: DatabaseClient): void {
  move(pool, client, 0);
}

/** A pool opens a connection only when it has none idle, so it sees none during the call. It must have room. */
export function withoutIdle<T>(pool: PgPool, connect: () => T): T {
  const idle = pool._idle;
  pool._idle = [];
  try {
    return connect();
  } finally {
    pool._idle = idle;
  }
}

/** Closes a connection. Its place goes to a `connect` made in this turn, and only otherwise to the pool's queue. */
export function discard(db: Database, client: DatabaseClient): void {
  if (!isPgPool(db) || db._pendingQueue.length === 0) return client.release(true);
  // Older releases of `pg` serve the queue within the call.
  const queue = db._pendingQueue;
  db._pendingQueue = [];
  try {
    client.release(true);
  } finally {
    queue.push(...db._pendingQueue);
    db._pendingQueue = queue;
    setImmediate(() => db._pulseQueue());
  }
}

export function handshakesOf(pool: PgPool): PoolClient[] {
  return pool._clients.filter(({ release }) => release === undefined);
}

export function endHandshake({ release, connection }: PoolClient): void {
  if (release === undefined) connection?.stream?.destroy(new Error('the connect got no answer'));
}

function move({ _idle }: PgPool, client: DatabaseClient, place: number): void {
  const from = _idle.findIndex((item) => item.client === client);
  if (from >= 0) _idle.splice(place, 0, ..._idle.splice(from, 1));
}
