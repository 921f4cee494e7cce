// Gets a connection out of a user's pool. One that lies idle there may be dead, may lead to a former primary, or may
// hold another user's settings, temporary tables or open transaction. So the pool is made to open a new one, unless
// it has one that only this module has used.
import { Timer } from '../../core/time/clock.js';
import { isRecord } from '../../core/validation/rules.js';
import { type Database, type DatabaseClient, isFromServer, type PoolDetails } from './database.js';
import { giveBack, isOwnIdle, type Origin, originOf } from './pool.js';
import {
  discard,
  endHandshake,
  handshakesOf,
  hasIdle,
  isFull,
  isPgPool,
  offerNext,
  type PgPool,
  type PoolClient,
  unpromised,
  withoutIdle,
} from './pool-internals.js';

/** How much longer than our own connect a handshake may hang. */
const HANDSHAKE_GRACE = { min: 1000, max: 5000 };

export interface Request {
  readonly timeout: number;
  readonly accepts: readonly Origin[];
  /** Aborts when the connection is no longer wanted. */
  readonly signal: AbortSignal;
}

export interface Checkout {
  readonly client: DatabaseClient;
  /** Whether the pool has grown by it, though it had idle ones, and would again. It is then closed after use. */
  readonly isExtra: boolean;
}

/** Where it cannot get what `accepts` asks for, as from a wrapper around a pool, it gives what there is. */
export async function checkOut(db: Database, request: Request): Promise<Checkout> {
  if (!isPgPool(db)) return { client: await connectWithin(db, request.timeout), isExtra: false };
  try {
    return await checkOutClean(db, request);
  } catch (error) {
    // A server that lets nobody else in, or whose name cannot be looked up, still serves the connections that it has.
    const isRefusal = isRecord(error) && typeof error.code === 'string';
    if (!isRefusal || request.signal.aborted || !hasIdle(db)) throw error;
    return { client: await connect(db, request), isExtra: false };
  }
}

async function checkOutClean(pool: PgPool, request: Request): Promise<Checkout> {
  const { accepts, signal } = request;
  const idle = unpromised(pool);
  const own = accepts.includes('own') ? idle.findLast(isOwnIdle) : undefined;
  let isExtra = idle.length > 0 && !accepts.includes('own');
  if (own !== undefined || isFull(pool)) {
    // In a full pool, the one that has lain idle longest makes room.
    if (idle.length > 0) offerNext(pool, own ?? idle[0]!);
    const client = await connect(pool, request);
    isExtra = false;
    if (signal.aborted || accepts.includes(originOf(client))) return { client, isExtra };
    if (isFull(pool)) discard(pool, client);
    else giveBack(pool, client);
  }
  const opening = isFull(pool) ? connect(pool, request) : withoutIdle(pool, () => connect(pool, request));
  return { client: await opening, isExtra };
}

/**
 * The pool's timeout misses a handshake that hangs in a hook, and one that began after a wait in its queue. In a full
 * pool nothing tells ours from the user's, which keep the places from us just as well, so there both are ended.
 */
async function connect(pool: PgPool, { timeout, signal }: Request): Promise<DatabaseClient> {
  if (pool.options.connectionTimeoutMillis) return pool.connect();
  const earlier = new Set(handshakesOf(pool));
  const connecting = connectWithin(pool, timeout);
  const own = handshakesOf(pool).filter((client) => !earlier.has(client));
  const wasFull = isFull(pool);
  const onGiveUp = (): void => endIfStalled(wasFull || isFull(pool) ? handshakesOf(pool) : own, timeout);
  signal.addEventListener('abort', onGiveUp);
  try {
    return await connecting;
  } catch (error) {
    if (!isFromServer(error)) onGiveUp();
    throw error;
  } finally {
    signal.removeEventListener('abort', onGiveUp);
  }
}

/**
 * By default a pool waits for ever on a handshake that stalls, and that place in the pool is lost. It offers
 * no way to call one off but its own timeout, which it reads during the call, so that is set for the call alone.
 */
async function connectWithin(db: Database, timeout: number): Promise<DatabaseClient> {
  const { options } = db as PoolDetails;
  if (options === undefined || options.connectionTimeoutMillis) return db.connect();
  const before = Object.getOwnPropertyDescriptor(options, 'connectionTimeoutMillis');
  options.connectionTimeoutMillis = Math.ceil(timeout);
  try {
    return db.connect();
  } finally {
    if (before === undefined) delete options.connectionTimeoutMillis;
    else options.connectionTimeoutMillis = before.value as number | undefined;
  }
}

function endIfStalled(handshakes: PoolClient[], timeout: number): void {
  if (handshakes.length === 0) return;
  const grace = Math.min(Math.max(timeout, HANDSHAKE_GRACE.min), HANDSHAKE_GRACE.max);
  new Timer(grace, () => handshakes.forEach(endHandshake)).unref();
}
