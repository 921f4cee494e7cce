import { databaseFailed } from '../../connection/dedicated-connection.js';
import { readFrom } from '../../connection/readers.js';
import { type Scope, sql, transaction } from '../../connection/sql.js';
import type { Holder, Identity } from '../cluster-settings.js';
import { timeouts } from '../lease/timing.js';
import { hasStampIn } from './lease-watch.js';

/** On a connection of its own, so that no number of callers can hold up a renewal. */
export async function readHolders(
  { db, cluster, lease }: Identity,
  scope: Scope,
  expired: string[],
): Promise<Holder[]> {
  const timeout = timeouts(lease).unhurried;
  const select = sql`SELECT name, host, token::text FROM populator_names JOIN (
      SELECT session, host FROM populator_hosts WHERE NOT ${hasStampIn(expired)}
    ) AS live USING (session) WHERE cluster = ${cluster} ORDER BY name`;
  const message = transaction([select], scope, timeout, timeout);
  try {
    const results = await readFrom(db, timeout, undefined, (own) => own.query(timeout, message));
    return results
      .at(-2)!
      .rows.map(({ name, host, token }) => ({ name, host, token: Number(token) }) as Holder);
  } catch (error) {
    throw databaseFailed(error);
  }
}
