// Stored formats, as those of tables.ts are. Only hosts that make or take calls use these tables.
import { randomBytes } from 'node:crypto';
import { PopulatorError } from '../../../core/errors.js';
import { show } from '../../../text/describe.js';
import type { Endpoint } from '../../calls/protocol.js';
import type { DedicatedConnection } from '../../connection/dedicated-connection.js';
import { jsonOf, type TransactionScope, type Sql, sql } from '../../connection/sql.js';
import type { Identity } from '../cluster-settings.js';
import { timeouts } from '../lease/timing.js';
import { addTables, needsTables } from './added-tables.js';
import { selectOnReader } from './holders.js';
import { type NamesAnswer, readNames } from './name-rows.js';

const COLUMNS = {
  populator_calls: 'cluster text COLLATE "C" PRIMARY KEY, shards integer, secret text',
  populator_addresses: 'session uuid PRIMARY KEY, id uuid NOT NULL, address text NOT NULL',
};

/** One lease. Its host has an `id` and an `address` only if it listens. */
export interface HostEntry extends Endpoint {
  readonly session: string;
  readonly isTaking: boolean;
}

export interface WhoHoldsWhat {
  readonly revision: number;
  readonly hosts: HostEntry[];
  readonly names: NamesAnswer;
}

/** Makes the tables if need be, and checks `shards` against the cluster's. Resolves to the secret to use. */
export async function settleCalls(
  connection: DedicatedConnection,
  { cluster, lease }: Identity,
  shards: number | undefined,
  secret: string | undefined,
): Promise<string> {
  const timeout = timeouts(lease).unhurried;
  const migration = await addTables(connection, timeout, true, COLUMNS);
  if (migration !== undefined) throw needsTables('Calling across hosts', migration);
  const random = secret === undefined ? randomBytes(32).toString('hex') : sql`NULL`;
  const [result] = await connection.run(timeout, [
    sql`INSERT INTO populator_calls AS stored VALUES (${cluster}, ${shards ?? sql`NULL`}, ${random})
      ON CONFLICT (cluster) DO UPDATE SET secret = coalesce(stored.secret, excluded.secret)
      RETURNING to_json(stored)::text AS json`,
  ]);
  const stored = jsonOf<{ shards: number | null; secret: string }>(result!);
  if ((stored.shards ?? undefined) === shards) return secret ?? stored.secret;
  const problem = `The cluster ${show(cluster)} has ${stored.shards ?? 'no'} shards, and this host has ${shards ?? 'none'}.`;
  const remedy =
    'Give every host the same shards. To change them, stop all hosts and delete its row of populator_calls.';
  throw new PopulatorError('INVALID_OPTION', `${problem} ${remedy}`);
}

/** Goes in the transaction of the join, so that no host is ever seen without its address. */
export function addAddress(session: string, { id, address }: Endpoint): Sql[] {
  return [
    sql`DELETE FROM populator_addresses WHERE session IN (SELECT session FROM populator_addresses AS old
      WHERE NOT EXISTS (SELECT FROM populator_hosts WHERE session = old.session) FOR UPDATE SKIP LOCKED)`,
    sql`INSERT INTO populator_addresses VALUES (${session}::uuid, ${id}::uuid, ${address!})`,
  ];
}

/** Of the names, it reads those that have changed `since` that revision. It works after the host has left, too. */
export async function readWhoHoldsWhat(
  identity: Identity,
  scope: TransactionScope,
  hasLog: boolean,
  since: number | undefined,
): Promise<WhoHoldsWhat> {
  const { cluster } = identity;
  const revision = sql`(SELECT revision FROM populator_clusters WHERE cluster = ${cluster})`;
  const select = sql`SELECT json_build_object('revision', ${revision},
    'hosts', ARRAY(
      SELECT json_build_object('session', session, 'host', host, 'isTaking', taking, 'id', id, 'address', address)
      FROM populator_hosts LEFT JOIN populator_addresses USING (session) WHERE cluster = ${cluster}),
    'names', CASE WHEN ${revision} = ${since ?? -1} THEN '{"changed": []}'::json
      ELSE ${readNames(cluster, revision, hasLog ? since : undefined, true)} END)::text AS json`;
  return jsonOf(await selectOnReader(identity, scope, select));
}
