import type { QueryResult } from '../../connection/connection.js';
import { databaseFailed } from '../../connection/dedicated-connection.js';
import { readFrom } from '../../connection/readers.js';
import { type TransactionScope, type Sql, sql, transaction } from '../../connection/sql.js';
import type { Holder, Identity } from '../cluster-settings.js';
import { timeouts } from '../lease/timing.js';
import { hasStampIn } from './lease-watch.js';

/** How many names one host holds. */
export interface HostLoad {
  readonly host: string;
  readonly count: number;
}

export async function readHolders(
  identity: Identity,
  scope: TransactionScope,
  expired: string[],
): Promise<Holder[]> {
  const select = sql`SELECT name, host, token::text FROM ${heldNames(identity, expired)} ORDER BY name`;
  const { rows } = await selectOnReader(identity, scope, select);
  return rows.map(({ name, host, token }) => ({ name, host, token: Number(token) }) as Holder);
}

/** One row for each host that holds any, however many names there are. */
export async function readLoads(
  identity: Identity,
  scope: TransactionScope,
  expired: string[],
): Promise<HostLoad[]> {
  const select = sql`SELECT host, count(*)::text FROM ${heldNames(identity, expired)} GROUP BY host`;
  const { rows } = await selectOnReader(identity, scope, select);
  return rows.map(({ host, count }) => ({ host, count: Number(count) }) as HostLoad);
}

function heldNames({ cluster }: Identity, expired: string[]): Sql {
  return sql`populator_names JOIN (
      SELECT session, host FROM populator_hosts WHERE NOT ${hasStampIn(expired)}
    ) AS live USING (session) WHERE cluster = ${cluster}`;
}

/** On a connection of its own, so that no number of callers can hold up a renewal. */
export async function selectOnReader(
  { db, lease }: Identity,
  scope: TransactionScope,
  select: Sql,
): Promise<QueryResult> {
  const timeout = timeouts(lease).unhurried;
  const message = transaction([select], scope, timeout, timeout);
  try {
    const results = await readFrom(db, timeout, undefined, (own) => own.query(timeout, message));
    return results.at(-2)!;
  } catch (error) {
    throw databaseFailed(error);
  }
}
