// A stored format: every later release has to open it. docs/postgres.md gives the same SQL, and what each column means.
import { PopulatorError } from '../../../core/errors.js';
import type { DedicatedConnection } from '../../connection/dedicated-connection.js';
import { sql } from '../../connection/sql.js';

export const FORMAT = 1;

/** In bytes. Together a cluster's name and an entry's must fit one row of an index, which takes 2704. */
export const LONGEST_LABEL = 255;
export const LONGEST_NAME = 2000;

const CREATE = [
  // IF NOT EXISTS alone fails when two hosts run it at once. The key is "populate" in ASCII.
  sql`SELECT pg_advisory_xact_lock(x'706f70756c617465'::bigint)`,
  sql`CREATE TABLE IF NOT EXISTS populator_format (
    version integer PRIMARY KEY
  )`,
  sql`CREATE TABLE IF NOT EXISTS populator_clusters (
    cluster text COLLATE "C" PRIMARY KEY,
    revision bigint NOT NULL DEFAULT 0
  )`,
  sql`CREATE TABLE IF NOT EXISTS populator_hosts (
    session uuid PRIMARY KEY,
    cluster text COLLATE "C" NOT NULL,
    host text NOT NULL,
    taking boolean NOT NULL,
    expires_at timestamptz NOT NULL
  )`,
  sql`CREATE TABLE IF NOT EXISTS populator_names (
    cluster text COLLATE "C" NOT NULL,
    name text COLLATE "C" NOT NULL,
    session uuid,
    token bigint NOT NULL,
    PRIMARY KEY (cluster, name)
  )`,
  sql`INSERT INTO populator_format SELECT ${FORMAT} WHERE NOT EXISTS (SELECT FROM populator_format)`,
];

/** Creates the tables where there are none, and refuses those of another format. */
export async function openTables(connection: DedicatedConnection, timeout: number): Promise<void> {
  // Asked first, since a role that may not create tables may not say IF NOT EXISTS either.
  const [found] = await connection.run(timeout, [
    sql`SELECT WHERE to_regclass('populator_format') IS NOT NULL`,
  ]);
  const read = sql`SELECT max(version)::text AS version FROM populator_format`;
  const results = await connection.run(timeout, found!.rowCount === 0 ? [...CREATE, read] : [read]);
  const version = results.at(-1)!.rows[0]!.version as string | null;
  if (Number(version) === FORMAT) return;
  const problem =
    Number(version) > FORMAT
      ? `The populator tables have the format version ${version}, which is newer than the ${FORMAT} that this release knows. Upgrade populator on this host.`
      : `The table populator_format should hold the version ${FORMAT}, but it holds ${version ?? 'no row'}.`;
  throw new PopulatorError('DATABASE_FAILED', problem);
}
