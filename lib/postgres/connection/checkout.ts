// Gets a connection out of a user's pool. One that lies idle there may be dead, may lead to a former primary, or may
// hold another user's settings, temporary tables or open transaction. So the pool is made to open a new one.
import { Timer } from '../../core/time/clock.js';
import { type Database, type DatabaseClient, isFromServer, type PoolDetails } from './database.js';
import { giveBack, type Origin, originOf } from './pool.js';

/** A second try is for when a waiter in the pool's queue got in between. */
const TRIES = 2;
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
  /** Whether the pool has grown by it, though it had idle ones. It is then closed after use. */
  readonly isExtra: boolean;
}

/** Where it cannot get what `accepts` asks for, as from a wrapper around a pool, it gives what there is. */
export async function checkOut(db: Database, request: Request): Promise<Checkout> {
  const pool = db as PoolDetails;
  if (pool.idleCount === undefined) return { client: await connect(db, request), isExtra: false };
  try {
    for (let tries = 1; ; tries++) {
      const checkout = await bypassIdle(db, request);
      if (tries === TRIES || suits(checkout.client, request)) return checkout;
      giveBack(checkout.client);
    }
  } catch (error) {
    // A server that lets nobody else in, being full for example, still serves the connections that it has.
    if (!isFromServer(error) || pool.idleCount === 0) throw error;
    return { client: await connect(db, request), isExtra: false };
  }
}

/** A pool opens a connection only when it has none idle, so those are held for the moment of the call. */
async function bypassIdle(db: Database, request: Request): Promise<Checkout> {
  const pool = db as Required<PoolDetails>;
  const isFull = (): boolean => pool.totalCount >= (pool.options?.max ?? Infinity);
  const held: DatabaseClient[] = [];
  let opening: Promise<DatabaseClient>;
  let isExtra: boolean;
  try {
    // It waits in the pool's queue only while it holds nothing.
    while (pool.idleCount > pool.waitingCount || (held.length === 0 && (pool.idleCount > 0 || isFull()))) {
      const client = await connect(db, request);
      if (suits(client, request)) return { client, isExtra: false };
      held.push(client);
    }
    isExtra = held.length > 0 && !isFull();
    // The call comes in the same turn as the place is freed, so no waiter gets that first.
    if (isFull()) held.pop()!.release(true);
    opening = connect(db, request);
  } finally {
    for (const client of held.reverse()) giveBack(client);
  }
  return { client: await opening, isExtra };
}

function suits(client: DatabaseClient, { accepts, signal }: Request): boolean {
  return signal.aborted || accepts.includes(originOf(client));
}

/**
 * By default a pool waits for ever on a handshake that stalls, and that place in the pool is lost. It offers
 * no way to call one off but its own timeout, which it reads during the call, so that is set for the call alone.
 */
async function connect(db: Database, { timeout, signal }: Request): Promise<DatabaseClient> {
  const { options } = db as PoolDetails;
  if (options === undefined || options.connectionTimeoutMillis) return db.connect();
  const before = Object.getOwnPropertyDescriptor(options, 'connectionTimeoutMillis');
  const onGiveUp = (): void => endStalledHandshakes(db as PoolDetails, timeout);
  let connecting: Promise<DatabaseClient>;
  options.connectionTimeoutMillis = Math.ceil(timeout);
  try {
    connecting = db.connect();
  } finally {
    if (before === undefined) delete options.connectionTimeoutMillis;
    else options.connectionTimeoutMillis = before.value as number | undefined;
  }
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
 * The pool's timeout misses a handshake that began after a wait in its queue, and one that hangs in a hook.
 * Nothing tells ours from the user's, which would keep the places from us just as well, so both are ended.
 */
function endStalledHandshakes({ _clients: clients = [] }: PoolDetails, timeout: number): void {
  // A client gets its `release` when it is first handed out.
  const opening = clients.filter(({ release }) => release === undefined);
  if (opening.length === 0) return;
  new Timer(Math.min(Math.max(timeout, HANDSHAKE_GRACE.min), HANDSHAKE_GRACE.max), () => {
    for (const { release, connection } of opening) {
      if (release === undefined) connection?.stream?.destroy(new Error('the connect got no answer'));
    }
  }).unref();
}
