import { aName, anArray, checkValue, type Rules } from '../../core/validation/rules.js';
import type { Source } from '../../populator/populator-settings.js';
import { checkRoom, Connection } from '../connection/connection.js';
import { aText, checkDatabase, checkRedacted, type Database } from '../connection/database.js';
import { listen } from './listen.js';

export interface QueryOptions {
  /** The values of `$1`, `$2` and so on. */
  values?: readonly unknown[];
  /** A `NOTIFY` on this channel brings a pass. It keeps one connection of the pool. */
  channel?: string;
}

const LONGEST_IDENTIFIER = 63;
const CONNECT_TIMEOUT = 30_000;
const rules: Rules = { values: anArray, channel: aText(LONGEST_IDENTIFIER) };

/**
 * A source whose entries are the rows of a query.
 *
 * @example
 * await Looper.start({
 *   supervisor: 'tenants',
 *   desiredChildren: fromQuery<Tenant>(db, 'SELECT name, plan FROM tenants', { channel: 'tenants' }),
 *   childSpec: (tenant) => worker(sync, [tenant]),
 * });
 */
export function fromQuery<Entry = Record<string, unknown>>(
  db: Database,
  sql: string,
  options: QueryOptions = {},
): Source<Entry> {
  checkDatabase('fromQuery', db);
  checkValue('fromQuery', 'the query', sql, aName);
  checkRedacted('fromQuery', options, rules);
  const { values, channel } = options;
  let reads = 0;

  const source: Source<Entry> = (_opts, context?: { signal: AbortSignal }) => {
    reads++;
    return Connection.use(db, CONNECT_TIMEOUT, context?.signal, async (connection) => {
      // The pass has a timeout of its own, and says so by the signal.
      const { rows, fields } = (await connection.query(Infinity, sql, values?.slice())).at(-1)!;
      // Such a statement has no rows either, and that must not be taken for an empty list.
      if (fields.length === 0) throw new Error('the query gives no columns, so it cannot be a list');
      return rows as Entry[];
    });
  };
  if (channel === undefined) return source;

  checkRoom('fromQuery', db, 0);
  source.watch = (notify, signal) => {
    const readsBefore = reads;
    // Whatever was read before the channel was heard may have missed a notice.
    const onListening = (hasFailed: boolean): void => {
      if (hasFailed || reads > readsBefore) notify();
    };
    return listen(db, channel, { onListening, onNotice: notify }, signal);
  };
  return source;
}
