import { aName, anArray, checkValue, type Rules } from '../../core/validation/rules.js';
import type { Source } from '../../populator/populator-settings.js';
import {
  aText,
  checkDatabase,
  checkRedacted,
  type DatabaseOption,
  targetOf,
} from '../connection/database.js';
import { checkPoolSize } from '../connection/pool.js';
import { LONGEST_IDENTIFIER } from '../connection/sql.js';
import { ListReader } from './list-reader.js';
import { listen } from './listen.js';

export interface QueryOptions {
  /** The values of `$1`, `$2` and so on. */
  values?: readonly unknown[];
  /** A `NOTIFY` on this channel brings a pass. It keeps one connection open. */
  channel?: string;
}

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
  db: DatabaseOption,
  sql: string,
  options: QueryOptions = {},
): Source<Entry> {
  checkDatabase('fromQuery', db);
  checkValue('fromQuery', 'the query', sql, aName);
  checkRedacted('fromQuery', options, rules);
  const { values, channel } = options;
  const target = targetOf(db);
  const reader = new ListReader(target, sql, values);
  let reads = 0;

  const source: Source<Entry> = async (_opts, context?: { signal: AbortSignal }) => {
    reads++;
    const result = await reader.read(context?.signal);
    // Such a statement has no rows either, and that must not be taken for an empty list.
    if (!result?.fields.length) throw new Error('the query gives no columns, so it cannot be a list');
    return result.rows as Entry[];
  };
  if (channel === undefined) return source;

  checkPoolSize('fromQuery', target, 0);
  source.watch = (notify, signal, onError) => {
    const readsBefore = reads;
    // Whatever was read before the channel was heard may have missed a notice.
    const onListening = (hasFailed: boolean): void => {
      if (hasFailed || reads > readsBefore) notify();
    };
    return listen(target, channel, { onListening, onNotice: notify, onRefusal: onError }, signal);
  };
  return source;
}
