// A stored format: every later release has to open it. docs/postgres.md gives the same SQL, and what each column means.
import { PopulatorError } from '../../../core/errors.js';
import type { QueryResult } from '../../connection/connection.js';
import { identifier, Sql, sql } from '../../connection/sql.js';

export const FORMAT = 1;

/** In bytes. Together a cluster's name and an entry's must fit one row of an index, which takes 2704. */
export const LONGEST_LABEL = 255;
export const LONGEST_NAME = 2000;

export const READ_FORMAT = sql`SELECT max(version)::text AS version FROM populator_format`;

export const LOCK_FOR_CREATION = [
  // IF NOT EXISTS alone fails when two hosts run it at once. The key is "populate" in ASCII.
  sql`SELECT pg_advisory_xact_lock(x'706f70756c617465'::bigint)`,
  // Opening a table makes the session catch up with what the host before it has created.
  sql`SELECT FROM pg_namespace LIMIT 0`,
];

export function createTables(schema: string, hasSchema: boolean): Sql[] {
  const within = new Sql(identifier(schema));
  return [
    ...LOCK_FOR_CREATION,
    ...(hasSchema ? [] : [sql`CREATE SCHEMA IF NOT EXISTS ${within}`]),
    sql`CREATE TABLE IF NOT EXISTS ${within}.populator_format (
      version integer PRIMARY KEY
    )`,
    sql`CREATE TABLE IF NOT EXISTS ${within}.populator_clusters (
      cluster text COLLATE "C" PRIMARY KEY,
      revision bigint NOT NULL DEFAULT 0
    )`,
    sql`CREATE TABLE IF NOT EXISTS ${within}.populator_hosts (
      session uuid PRIMARY KEY,
      cluster text COLLATE "C" NOT NULL,
      host text NOT NULL,
      taking boolean NOT NULL,
      expires_at timestamptz NOT NULL
    )`,
    sql`CREATE TABLE IF NOT EXISTS ${within}.populator_names (
      cluster text COLLATE "C" NOT NULL,
      name text COLLATE "C" NOT NULL,
      session uuid,
      token bigint NOT NULL,
      PRIMARY KEY (cluster, name)
    )`,
    sql`INSERT INTO populator_format SELECT ${FORMAT} WHERE NOT EXISTS (SELECT FROM populator_format)`,
  ];
}

/** Refuses tables of another format, by the result of `READ_FORMAT`. */
export function checkFormat({ rows }: QueryResult): void {
  const version = rows[0]!.version as string | null;
  if (Number(version) === FORMAT) return;
  const problem =
    Number(version) > FORMAT
      ? `The populator tables have the format version ${version}, which is newer than the ${FORMAT} that this release knows. Upgrade populator on this host.`
      : `The table populator_format should hold the version ${FORMAT}, but it holds ${version ?? 'no row'}.`;
  throw new PopulatorError('DATABASE_FAILED', problem);
}
