import { PopulatorError } from '../../core/errors.js';
import { Deferred, doNothing } from '../../core/promises.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { Timer } from '../../core/time/clock.js';
import { messageOf } from '../../text/describe.js';
import { Connection, type QueryResult } from './connection.js';
import { isFromServer, type Target } from './database.js';
import { PREAMBLE_RESULTS, type TransactionScope, type Sql, transaction } from './sql.js';

const LOCK_NOT_AVAILABLE = '55P03';
const LOCK_TRIES = 8;
/** What a standby says to BEGIN READ WRITE. */
const REFUSED_IN_RECOVERY = '0A000';
/** A lock that was not granted, a statement that was cancelled, a deadlock. Any other error may mean a wrong server. */
const TRANSIENT_SQLSTATE = /^(55P03|57014|40...)$/;

/** A host's own connection, which is kept open, and replaced when it fails. */
export class DedicatedConnection {
  /** What every transaction from now on runs in. */
  scope: TransactionScope = {};
  readonly #db: Target;
  readonly #turns = new SerialQueue();
  #connection: Connection | undefined;
  #opened: Promise<void> | undefined;
  #spare: Connection | undefined;
  #isClosed = false;

  constructor(db: Target) {
    this.#db = db;
  }

  /** Runs the statements as one transaction. After a rejection the transaction may still commit, even much later. */
  run(timeout: number, statements: Sql[]): Promise<QueryResult[]> {
    return this.#retry(timeout, statements, (message) => this.#turns.run(() => this.#send(timeout, message)));
  }

  /**
   * As `run`, for statements that may be run twice. Slow work ahead of them looks just like a connection that has
   * died, so after half their timeout they also go on a spare connection. If the timeout passes with no answer, as
   * when the server takes no more connections, the work ahead is given up.
   */
  runUrgently(timeout: number, statements: Sql[]): Promise<QueryResult[]> {
    return this.#retry(timeout, statements, (message) => {
      const { promise, resolve, reject } = new Deferred<QueryResult[]>();
      let isAnswered = false;
      const sendOnSpare = async (): Promise<void> => {
        resolve(await this.#sendOnSpare(timeout, message));
        isAnswered = true;
        overdue.cancel();
      };
      const late = new Timer(timeout / 2, () => void sendOnSpare().catch(doNothing));
      const overdue = new Timer(timeout, () => this.#connection?.giveUp(timeout));
      const inTurn = async (): Promise<void> => {
        late.cancel();
        overdue.cancel();
        if (!isAnswered) resolve(await this.#send(timeout, message));
      };
      this.#turns.run(inTurn).catch(reject);
      return promise;
    });
  }

  /** As `run`, and tells whether the session that ran them was this host's alone. */
  inspect(timeout: number, statements: Sql[]): Promise<{ results: QueryResult[]; isPrivate: boolean }> {
    const inspect = async (): Promise<{ results: QueryResult[]; isPrivate: boolean }> => {
      const results = await this.#send(timeout, transaction(statements, this.scope, timeout, timeout));
      return {
        results: results.slice(PREAMBLE_RESULTS, -1),
        isPrivate: await this.#connection!.isPrivate(timeout),
      };
    };
    return this.#turns.run(inspect).catch((error) => Promise.reject(databaseFailed(error)));
  }

  close(): void {
    this.#isClosed = true;
    this.#connection?.release();
    this.#spare?.release();
  }

  async #retry(
    timeout: number,
    statements: Sql[],
    send: (message: string) => Promise<QueryResult[]>,
  ): Promise<QueryResult[]> {
    // A wait for a lock is cut into short ones, so that renewals get their turns between.
    const message = transaction(statements, this.scope, timeout, timeout / 4);
    for (let tries = 1; ; tries++) {
      try {
        return (await send(message)).slice(PREAMBLE_RESULTS, -1);
      } catch (error) {
        const isBusy = isFromServer(error) && error.code === LOCK_NOT_AVAILABLE;
        if (!isBusy || tries === LOCK_TRIES) throw databaseFailed(error);
      }
    }
  }

  async #send(timeout: number, message: string): Promise<QueryResult[]> {
    if (this.#isClosed) throw new Error('this host has left the cluster');
    await (this.#connection?.isOpen ? this.#opened : this.#open(timeout));
    const connection = this.#connection!;
    try {
      return await connection.query(timeout, message);
    } catch (error) {
      await this.#recover(connection, error, timeout);
      throw error;
    }
  }

  #open(timeout: number): Promise<void> {
    return (this.#opened = (this.#connection = new Connection(this.#db)).open(timeout));
  }

  /** A full server would give the connection's place to someone else, so it is kept if it can be, or replaced at once. */
  async #recover(connection: Connection, error: unknown, timeout: number): Promise<void> {
    const code = isFromServer(error) ? error.code : '';
    if (TRANSIENT_SQLSTATE.test(code))
      return void (await connection.query(timeout, 'ROLLBACK').catch(connection.destroy));
    // A pooler would keep its own connection to the former primary, but drops one that is left inside a transaction.
    if (code === REFUSED_IN_RECOVERY) await connection.query(timeout, 'BEGIN').catch(doNothing);
    connection.destroy(error);
    if (!this.#isClosed) this.#open(timeout).catch(doNothing);
  }

  async #sendOnSpare(timeout: number, message: string): Promise<QueryResult[]> {
    if (this.#isClosed || this.#spare?.isOpen) throw new Error('there is no spare connection');
    const spare = (this.#spare = new Connection(this.#db));
    try {
      await spare.open(timeout);
      return await spare.query(timeout, message);
    } finally {
      spare.destroy();
    }
  }
}

export function databaseFailed(cause: unknown): PopulatorError {
  return new PopulatorError('DATABASE_FAILED', `The database failed: ${messageOf(cause)}`, { cause });
}
