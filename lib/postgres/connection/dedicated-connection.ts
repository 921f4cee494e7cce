import { PopulatorError } from '../../core/errors.js';
import { Deferred, doNothing } from '../../core/promises.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { Timer } from '../../core/time/clock.js';
import { messageOf } from '../../text/describe.js';
import { Connection, type Result } from './connection.js';
import { isFromServer, type Target } from './database.js';
import { PREAMBLE, type Scope, type Sql, transaction } from './sql.js';

const LOCK_NOT_AVAILABLE = '55P03';
const LOCK_TRIES = 8;
/** What a standby says to BEGIN READ WRITE. */
const REFUSED_IN_RECOVERY = '0A000';
/** A lock that was not granted, a statement that was cancelled, a deadlock. Any other error may mean a wrong server. */
const IS_PASSING = /^(55P03|57014|40...)$/;

/** A host's own connection, which is kept open, and replaced when it fails. */
export class DedicatedConnection {
  /** What every transaction from now on runs in. */
  scope: Scope = {};
  readonly #db: Target;
  readonly #turns = new SerialQueue();
  #connection: Connection | undefined;
  #opened: Promise<void> | undefined;
  #spare: Connection | undefined;
  #isClosed = false;

  constructor(db: Target) {
    this.#db = db;
  }

  /** Runs the statements as one transaction. If it rejects, that may yet commit, even much later. */
  run(timeout: number, statements: Sql[]): Promise<Result[]> {
    return this.#retry(timeout, statements, (message) => this.#turns.run(() => this.#send(timeout, message)));
  }

  /**
   * As `run`, for statements that may be run twice. Slow work ahead of them looks just like a connection that has
   * died, so after half their timeout they also go on a spare connection. If that has not helped by the end of it, as
   * when the server lets no more in, the work ahead is given up.
   */
  runUrgently(timeout: number, statements: Sql[]): Promise<Result[]> {
    return this.#retry(timeout, statements, (message) => {
      const { promise, resolve, reject } = new Deferred<Result[]>();
      let isAnswered = false;
      const sendAside = async (): Promise<void> => {
        resolve(await this.#sendAside(timeout, message));
        isAnswered = true;
        overdue.cancel();
      };
      const late = new Timer(timeout / 2, () => void sendAside().catch(doNothing));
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
  inspect(timeout: number, statements: Sql[]): Promise<{ results: Result[]; isPrivate: boolean }> {
    const inspect = async (): Promise<{ results: Result[]; isPrivate: boolean }> => {
      const results = await this.#send(timeout, transaction(statements, this.scope, timeout, timeout));
      return { results: results.slice(PREAMBLE, -1), isPrivate: await this.#connection!.isPrivate(timeout) };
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
    send: (message: string) => Promise<Result[]>,
  ): Promise<Result[]> {
    // A wait for a lock is cut into short ones, so that renewals get their turns between.
    const message = transaction(statements, this.scope, timeout, timeout / 4);
    for (let tries = 1; ; tries++) {
      try {
        return (await send(message)).slice(PREAMBLE, -1);
      } catch (error) {
        const isBusy = isFromServer(error) && error.code === LOCK_NOT_AVAILABLE;
        if (!isBusy || tries === LOCK_TRIES) throw databaseFailed(error);
      }
    }
  }

  async #send(timeout: number, message: string): Promise<Result[]> {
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
    if (IS_PASSING.test(code))
      return void (await connection.query(timeout, 'ROLLBACK').catch(connection.destroy));
    // A pooler would keep its own connection to the former primary, but drops one that is left inside a transaction.
    if (code === REFUSED_IN_RECOVERY) await connection.query(timeout, 'BEGIN').catch(doNothing);
    connection.destroy(error);
    if (!this.#isClosed) this.#open(timeout).catch(doNothing);
  }

  async #sendAside(timeout: number, message: string): Promise<Result[]> {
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
