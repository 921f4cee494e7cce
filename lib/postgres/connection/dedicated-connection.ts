import { PopulatorError } from '../../core/errors.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { messageOf } from '../../text/describe.js';
import { Connection, type Result } from './connection.js';
import type { Database } from './database.js';
import { PREAMBLE, type Sql, transaction } from './sql.js';

const LOCK_NOT_AVAILABLE = '55P03';
const LOCK_TRIES = 8;

/** A host's own connection, kept so that a busy pool cannot hold up a renewal, and replaced when it fails. */
export class DedicatedConnection {
  readonly #db: Database;
  readonly #turns = new SerialQueue();
  #connection: Connection | undefined;
  #isClosed = false;

  constructor(db: Database) {
    this.#db = db;
  }

  /** Runs the statements as one transaction. If it rejects, that may yet commit, even much later. */
  async run(timeout: number, statements: Sql[]): Promise<Result[]> {
    // A wait for a lock is cut into short ones, so that renewals get their turns between.
    const message = transaction(statements, timeout, timeout / 4);
    for (let tries = 1; ; tries++) {
      try {
        return (await this.#turns.run(() => this.#send(timeout, message))).slice(PREAMBLE, -1);
      } catch (error) {
        const isBusy = (error as { code?: unknown } | undefined)?.code === LOCK_NOT_AVAILABLE;
        if (!isBusy || tries === LOCK_TRIES) throw databaseFailed(error);
      }
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#connection?.release();
  }

  async #send(timeout: number, message: string): Promise<Result[]> {
    if (this.#isClosed) throw new Error('this host has left the cluster');
    if (!this.#connection?.isOpen) await (this.#connection = new Connection(this.#db)).open(timeout);
    const connection = this.#connection;
    try {
      return await connection.query(timeout, message);
    } catch (error) {
      // It is kept if it can be, as a full pool would give its place to someone else.
      await connection.query(timeout, 'ROLLBACK').catch(connection.destroy);
      throw error;
    }
  }
}

export function databaseFailed(cause: unknown): PopulatorError {
  return new PopulatorError('DATABASE_FAILED', `The database failed: ${messageOf(cause)}`, { cause });
}
