import { setImmediate } from 'node:timers';
import { PopulatorError } from '../../core/errors.js';
import { Deferred } from '../../core/promises.js';
import { Timer } from '../../core/time/clock.js';
import { isRecord } from '../../core/validation/rules.js';
import { cancellerOf } from './cancel.js';
import { checkOut } from './checkout.js';
import { type Database, type DatabaseClient, isFromServer, type PoolDetails } from './database.js';
import { adopt, giveBack, type Origin, originOf } from './pool.js';
import { discard } from './pool-internals.js';

export interface Result {
  readonly rows: Record<string, unknown>[];
  readonly rowCount: number | null;
  readonly fields: unknown[];
}

/** For a connection that has lain idle. Failing it costs no more than a new connection. */
const PROBE_TIMEOUT = 1000;

const directness = new WeakMap<DatabaseClient, boolean>();

/** One connection out of the user's pool. No wait on it is endless, and one that goes wrong is thrown away. */
export class Connection {
  readonly #db: Database;
  readonly #closing = new AbortController();
  readonly #waiting = new Set<(error: unknown) => void>();
  #client: DatabaseClient | undefined;
  #isExtra = false;
  #isUnconfirmed = false;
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
    let connection = new Connection(db);
    const onAbort = (): void => connection.destroy(signal?.reason);
    signal?.addEventListener('abort', onAbort);
    try {
      await connection.open(connectTimeout, ['new', 'own']);
      if (await connection.#isStale()) {
        connection.destroy();
        signal?.throwIfAborted();
        await (connection = new Connection(db)).open(connectTimeout);
      }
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

  async open(timeout: number, accepts: readonly Origin[] = ['new']): Promise<void> {
    const taking = checkOut(this.#db, { timeout, accepts, signal: this.closed }).then(
      ({ client, isExtra }) => {
        if (!this.isOpen) return giveBack(this.#db, client);
        this.#client = client;
        this.#isExtra = isExtra;
        client.on('error', this.destroy);
        client.on('notice', this.#onNotice);
      },
    );
    await this.#within(timeout, taking.catch(withoutUrl), 'the pool gave no connection');
  }

  /** Resolves to one result for each statement. */
  async query(timeout: number, text: string, values?: unknown[]): Promise<Result[]> {
    // The pool's end waits for every connection, so one that is kept has to notice.
    if ((this.#db as PoolDetails).ending) this.destroy(new Error('the pool was ended'));
    this.closed.throwIfAborted();
    this.#isUnconfirmed = false;
    const answer = await this.#within(timeout, this.#client!.query(text, values), 'no answer came');
    if (this.#isUnconfirmed) throw new Error('no synchronous standby has confirmed the commit');
    return [answer].flat() as Result[];
  }

  /** Whether nobody else has had this session of the server: no other user of the pool, and no client of a pooler. */
  async isPrivate(timeout: number): Promise<boolean> {
    const client = this.#client as DatabaseClient & { processID?: number | null };
    if (originOf(client) === 'shared') return false;
    if (!directness.has(client)) {
      // A pooler greets its clients with a process id that it has made up.
      const [result] = await this.query(timeout, 'SELECT pg_catalog.pg_backend_pid()::text AS pid');
      directness.set(client, !client.processID || result!.rows[0]!.pid === String(client.processID));
    }
    return directness.get(client)!;
  }

  /** Ends the waits that are under way now, as if their `timeout` had passed. */
  giveUp(timeout: number): void {
    for (const reject of this.#waiting) timeOut(reject, 'no answer came', timeout);
  }

  onNotification(listener: () => void): void {
    this.#client?.on('notification', listener);
  }

  /** Gives it back for others to use. */
  release(): void {
    this.#end(this.#isExtra || this.#waiting.size > 0, new Error('the connection was given back'));
  }

  readonly destroy = (reason: unknown = new Error('the connection was closed')): void =>
    this.#end(true, reason);

  /** A commit whose wait for a standby is cancelled succeeds, with only a warning, though a failover would lose it. */
  readonly #onNotice = (notice: unknown): void => {
    if (isRecord(notice) && notice.routine === 'SyncRepWaitForLSN') this.#isUnconfirmed = true;
  };

  /** Since it was last used it may have died, or the address may have moved on from a server that is no primary. */
  async #isStale(): Promise<boolean> {
    if (originOf(this.#client!) !== 'own') return false;
    return this.query(PROBE_TIMEOUT, 'SHOW transaction_read_only').then(
      ([result]) => result!.rows[0]!.transaction_read_only !== 'off',
      () => true,
    );
  }

  #end(isSpoilt: boolean, reason: unknown): void {
    if (!this.isOpen) return;
    this.#closing.abort(reason);
    if (this.#client !== undefined) this.#letGo(this.#client, isSpoilt);
    for (const reject of this.#waiting) reject(reason);
  }

  #letGo(client: DatabaseClient, isSpoilt: boolean): void {
    // It is thrown away even so, as a cancel that came late would hit its next user.
    if (this.#cancel && this.#waiting.size > 0) return void this.#cancel().then(() => client.release(true));
    if (isSpoilt) return discard(this.#db, client);
    giveBack(this.#db, client);
    client.removeListener('error', this.destroy);
    client.removeListener('notice', this.#onNotice);
  }

  async #within<T>(timeout: number, work: Promise<T>, what: string): Promise<T> {
    const { promise, resolve, reject } = new Deferred<T>();
    work.then(resolve, reject);
    this.#waiting.add(reject);
    const timer = new Timer(timeout, () => timeOut(reject, what, timeout));
    try {
      return await promise;
    } catch (error) {
      if (this.#client === undefined || !isFromServer(error)) this.destroy(error);
      throw error;
    } finally {
      timer.cancel();
      this.#waiting.delete(reject);
    }
  }
}

/** After a busy spell timers run before I/O, so an answer that is already here gets its turn first. */
function timeOut(reject: (error: unknown) => void, what: string, timeout: number): void {
  setImmediate(() => reject(new PopulatorError('TIMEOUT', `${what} within ${Math.ceil(timeout)} ms`)));
}

/** Older releases of `pg` put a connection string that they cannot parse in the error, password and all. */
function withoutUrl(error: unknown): never {
  const isBadUrl = (error as { code?: unknown } | undefined)?.code === 'ERR_INVALID_URL';
  throw isBadUrl ? new Error('the connection string is not a valid URL') : error;
}
