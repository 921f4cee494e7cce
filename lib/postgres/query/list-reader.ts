import { now } from '../../core/time/clock.js';
import { DEFAULT_READ_TIMEOUT, readTimedOut, readTimeouts } from '../../populator/read-timeouts.js';
import type { Connection, QueryResult } from '../connection/connection.js';
import { isFromServer, type Target } from '../connection/database.js';
import { maySetUpConnections } from '../connection/pool.js';
import { readFrom } from '../connection/readers.js';
import { RESET_SEARCH_PATH, setLocal, setRole, type Sql, sql } from '../connection/sql.js';

/** The read as a whole has a timeout. */
const NO_TIMEOUT = Infinity;
const LONGEST_SETTING = 2 ** 31 - 1;
const RESET = sql`SELECT ${setLocal('statement_timeout', null)}, ${setLocal('lock_timeout', null)},
  ${setRole(null)}, ${RESET_SEARCH_PATH}`;
/** An unknown name, a missing right, or an unknown schema. */
const NEEDS_SESSION = /^(42...|3F000)$/;
/** A pooler that allows no transactions, or a query that begins or ends its own. */
const NEEDS_NO_TRANSACTION = /^(08P01|25001|2D000)$/;

/**
 * Runs the user's query where no `SET` of another user can change its meaning: on a session that is ours alone or,
 * behind a pooler, under the role, the `search_path` and the timeouts of a new session.
 */
export class ListReader {
  readonly #db: Target;
  readonly #text: string;
  readonly #values: readonly unknown[] | undefined;
  #hasWorked = false;

  constructor(db: Target, text: string, values: readonly unknown[] | undefined) {
    this.#db = db;
    this.#text = text;
    this.#values = values;
  }

  /** Resolves to the result of the query's last statement, if it has any. */
  async read(signal: AbortSignal | undefined): Promise<QueryResult | undefined> {
    const timeout = (signal && readTimeouts.get(signal)) ?? DEFAULT_READ_TIMEOUT;
    const [limits, deadline] = [serverLimits(timeout), now() + timeout];
    let wasReset = false;
    try {
      const result = await readFrom(this.#db, timeout, signal, async (connection) => {
        wasReset = !maySetUpConnections(this.#db) && !(await connection.isPrivate(NO_TIMEOUT));
        return this.#query(connection, wasReset ? [RESET, limits] : [limits]);
      });
      this.#hasWorked = true;
      return result;
    } catch (error) {
      // After a stall, the server's timeout error may come before the timer fires.
      if (isFromServer(error) && now() >= deadline) throw readTimedOut(timeout);
      if (this.#hasWorked || !isFromServer(error)) throw error;
      // A query that has never worked that way may rely on what the pooler itself sets, as by a `connect_query`.
      const needsSession = wasReset && NEEDS_SESSION.test(error.code);
      if (!needsSession && !NEEDS_NO_TRANSACTION.test(error.code)) throw error;
      const settings = needsSession ? [limits] : [];
      return readFrom(this.#db, timeout, signal, (connection) => this.#query(connection, settings));
    }
  }

  /** The settings last for one transaction, so a pooler may sit between. */
  async #query(connection: Connection, settings: Sql[]): Promise<QueryResult | undefined> {
    const preamble = settings.map(({ text }) => `${text};\n`).join('');
    // One message is one transaction, in which a frozen process cannot keep the server waiting. But
    // such a message takes no values.
    if (!this.#values?.length || preamble === '') {
      const results = await connection.query(NO_TIMEOUT, preamble + this.#text, this.#values?.slice());
      return results.slice(settings.length).at(-1);
    }
    await connection.query(NO_TIMEOUT, `BEGIN; ${preamble}`);
    const result = await this.#query(connection, []);
    await connection.query(NO_TIMEOUT, 'COMMIT');
    return result;
  }
}

/**
 * Makes the server give up when the read does, or at the user's own `statement_timeout` if that is shorter. From
 * PostgreSQL 14 on it also looks whether its client has gone, though some other systems than Linux refuse that setting.
 */
function serverLimits(timeout: number): Sql {
  const ms = Math.min(Math.ceil(timeout), LONGEST_SETTING);
  const own = sql`nullif(1000 * extract(epoch FROM current_setting('statement_timeout')::interval), 0)`;
  return sql`SELECT ${setLocal('statement_timeout', sql`least(${own}, ${ms})::int::text`)},
    ${setLocal('idle_in_transaction_session_timeout', sql`${ms}::text`)},
    CASE WHEN current_setting('client_connection_check_interval', true) = '0' AND version() LIKE '%linux%'
      THEN ${setLocal('client_connection_check_interval', sql`'1000'`)} END`;
}
