import { setImmediate } from 'node:timers';
import { PopulatorError } from '../../core/errors.js';
import { Deferred, doNothing } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { invalid, isRecord } from '../../core/validation/rules.js';
import { cancellerOf } from './cancel.js';
import type { Database, DatabaseClient, PoolDetails } from './database.js';

export interface Result {
  readonly rows: Record<string, unknown>[];
  readonly rowCount: number | null;
  readonly fields: unknown[];
}

/** For each pool that was ever used, how many of its connections are kept for good. */
const reserved = new WeakMap<Database, number>();

function adopt(db: Database): number {
  if (!reserved.has(db)) {
    // A pool emits the error of an idle connection, having dropped it, and unheard that ends the process.
    // The listener stays, as the connections that were given back stay too.
    db.on('error', doNothing);
    reserved.set(db, 0);
  }
  return reserved.get(db)!;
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
  const kept = adopt(db);
  checkRoom(where, db, kept);
  reserved.set(db, kept + 1);
  signal.addEventListener('abort', () => reserved.set(db, reserved.get(db)! - 1), { once: true });
}

/** One connection out of the user's pool. No wait on it is endless, and one that goes wrong is thrown away. */
export class Connection {
  readonly #db: Database;
  readonly #closing = new AbortController();
  readonly #waiting = new Set<(error: unknown) => void>();
  #client: DatabaseClient | undefined;
  /** Unset where the statements end by themselves, as those of a DedicatedConnection do. */
  #cancel: (() => Promise<void>) | undefined;

  constructor(db: Database) {
    adopt(db);
    this.#db = db;
  }

  /** Does one piece of work on a connection of its own, and gives that back. A statement that is given up on is cancelled. */
  static async use<T>(
    db: Database,
    connectTimeout: number,
    signal: AbortSignal | undefined,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    signal?.throwIfAborted();
    const connection = new Connection(db);
    const onAbort = (): void => connection.destroy(signal?.reason);
    signal?.addEventListener('abort', onAbort);
    try {
      await connection.open(connectTimeout);
      connection.#cancel = connection.#client && cancellerOf(connection.#client);
      return await work(connection);
    } catch (error) {
      // It may have been left inside a transaction.
      connection.destroy(error);
      throw error;
    } finally {
      signal?.removeEventListener('abort', onAbort);
      connection.release();
    }
  }

  get isOpen(): boolean {
    return !this.closed.aborted;
  }

  /** Aborts once it was lost or given back. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  async open(timeout: number): Promise<void> {
    const taking = connect(this.#db, timeout).then((client) => {
      if (!this.isOpen) return client.release();
      this.#client = client;
      client.on('error', this.destroy);
    });
    await this.#within(timeout, taking.catch(withoutUrl), 'the pool gave no connection');
  }

  /** Resolves to one result for each statement. */
  async query(timeout: number, text: string, values?: unknown[]): Promise<Result[]> {
    // The pool's end waits for every connection, so one that is kept has to notice.
    if ((this.#db as PoolDetails).ending) this.destroy(new Error('the pool was ended'));
    this.closed.throwIfAborted();
    const answer = await this.#within(timeout, this.#client!.query(text, values), 'no answer came');
    return [answer].flat() as Result[];
  }

  onNotification(listener: () => void): void {
    this.#client?.on('notification', listener);
  }

  /** Gives it back for others to use. */
  release(): void {
    this.#end(this.#waiting.size > 0, new Error('the connection was given back'));
  }

  readonly destroy = (reason: unknown = new Error('the connection was closed')): void =>
    this.#end(true, reason);

  #end(isSpoilt: boolean, reason: unknown): void {
    if (!this.isOpen) return;
    this.#closing.abort(reason);
    // It is thrown away even so, as a cancel that came late would hit its next user.
    if (this.#cancel && this.#waiting.size > 0) void this.#cancel().then(() => this.#client!.release(true));
    else this.#client?.release(isSpoilt);
    if (!isSpoilt) this.#client?.removeListener('error', this.destroy);
    for (const reject of this.#waiting) reject(reason);
  }

  async #within<T>(timeout: number, work: Promise<T>, what: string): Promise<T> {
    const { promise, resolve, reject } = new Deferred<T>();
    work.then(resolve, reject);
    this.#waiting.add(reject);
    const giveUp = (): void =>
      reject(new PopulatorError('TIMEOUT', `${what} within ${Math.ceil(timeout)} ms`));
    // After a busy spell timers run before I/O, so an answer that is already here gets its turn first.
    const timer = new Timer(timeout, () => setImmediate(giveUp));
    try {
      return await promise;
    } catch (error) {
      // An error that the server sent is an answer, and shows that the connection works.
      if (this.#client === undefined || !isRecord(error) || !('severity' in error)) this.destroy(error);
      throw error;
    } finally {
      timer.cancel();
      this.#waiting.delete(reject);
    }
  }
}

/** Older releases of `pg` put a connection string that they cannot parse in the error, password and all. */
function withoutUrl(error: unknown): never {
  const isBadUrl = (error as { code?: unknown } | undefined)?.code === 'ERR_INVALID_URL';
  throw isBadUrl ? new Error('the connection string is not a valid URL') : error;
}

/**
 * By default a pool waits for ever on a handshake that stalls, and that place in the pool is lost. It offers
 * no way to call one off but its own timeout, which it reads during the call, so that is set for the call alone.
 */
async function connect(db: Database, timeout: number): Promise<DatabaseClient> {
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
