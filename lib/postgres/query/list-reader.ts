import { Connection, type Result } from '../connection/connection.js';
import { type Database, isFromServer } from '../connection/database.js';
import { maySetUpConnections } from '../connection/pool.js';
import { RESET_SEARCH_PATH, setLocal, setRole, sql } from '../connection/sql.js';

const CONNECT_TIMEOUT = 30_000;
/** The pass has a timeout of its own, and says so by the signal. */
const NO_TIMEOUT = Infinity;
const RESET = sql`SELECT ${setLocal('statement_timeout', null)}, ${setLocal('lock_timeout', null)},
  ${setRole(null)}, ${RESET_SEARCH_PATH}`.text;
/** An unknown name, a missing right, an unknown schema, or a pooler that allows no transactions. */
const NEEDS_SESSION = /^(42...|3F000|08P01)$/;

/**
 * Runs the user's query where no `SET` of another user can change its meaning: on a session that is ours alone or,
 * behind a pooler, under the role, the `search_path` and the timeouts of a new session.
 */
export class ListReader {
  readonly #db: Database;
  readonly #text: string;
  readonly #values: readonly unknown[] | undefined;
  #worksAfterReset = false;

  constructor(db: Database, text: string, values: readonly unknown[] | undefined) {
    this.#db = db;
    this.#text = text;
    this.#values = values;
  }

  /** Resolves to the result of the query's last statement, if it has any. */
  async read(signal: AbortSignal | undefined): Promise<Result | undefined> {
    let wasReset = false;
    try {
      return await Connection.use(this.#db, CONNECT_TIMEOUT, signal, async (connection) => {
        wasReset = !maySetUpConnections(this.#db) && !(await connection.isPrivate(NO_TIMEOUT));
        if (!wasReset) return this.#query(connection);
        const result = await this.#queryAfterReset(connection);
        this.#worksAfterReset = true;
        return result;
      });
    } catch (error) {
      // A query that has never worked that way may rely on what the pooler itself sets, as by a `connect_query`.
      const isUnproven = wasReset && !this.#worksAfterReset;
      if (!(isUnproven && isFromServer(error) && NEEDS_SESSION.test(error.code))) throw error;
      return Connection.use(this.#db, CONNECT_TIMEOUT, signal, (connection) => this.#query(connection));
    }
  }

  async #query(connection: Connection): Promise<Result | undefined> {
    return (await connection.query(NO_TIMEOUT, this.#text, this.#values?.slice())).at(-1);
  }

  async #queryAfterReset(connection: Connection): Promise<Result | undefined> {
    // One message is one transaction, in which a frozen process cannot keep the server waiting. It takes no values.
    if (!this.#values?.length)
      return (await connection.query(NO_TIMEOUT, `${RESET};\n${this.#text}`)).slice(1).at(-1);
    await connection.query(NO_TIMEOUT, `BEGIN; ${RESET}`);
    const result = await this.#query(connection);
    await connection.query(NO_TIMEOUT, 'COMMIT');
    return result;
  }
}
