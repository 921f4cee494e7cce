// Settles, once for the life of a Cluster, which schema has its tables and which role uses them. Hosts that settled
// on different schemas would each run every name.
import { PopulatorError } from '../../../core/errors.js';
import { show } from '../../../text/describe.js';
import type { DedicatedConnection } from '../../connection/dedicated-connection.js';
import { identifier, jsonOf, RESET_SEARCH_PATH, setRole, Sql, sql } from '../../connection/sql.js';
import type { Identity } from '../cluster-settings.js';
import { createTables } from './tables.js';

/** Where one role and one `search_path` lead. */
interface Candidate {
  readonly role: string;
  /** The first schema that has the tables, or else the first of all. */
  readonly schema: string | null;
  readonly hasSchema: boolean;
  readonly hasTables: boolean;
  /** Whether the role may read the tables or, where there are none, create them. */
  readonly isAllowed: boolean;
}

/** Sets the connection's scope, and creates the tables where there are none. */
export async function settleSchema(
  connection: DedicatedConnection,
  { cluster, schema: given }: Identity,
  timeout: number,
): Promise<void> {
  const look = candidate(given);
  const reset = sql`SELECT ${setRole(null)}, ${RESET_SEARCH_PATH}`;
  const { results, isPrivate } = await connection.inspect(timeout, [look, reset, look]);
  const [asFound, byDefault] = [jsonOf<Candidate>(results[0]!), jsonOf<Candidate>(results[2]!)];
  const enter = ({ role, schema }: Candidate): void => {
    if (schema === null) throw noSchema();
    connection.scope = { schema, role: role === byDefault.role ? null : role };
  };
  const hasCluster = async (each: Candidate): Promise<boolean> => {
    enter(each);
    const table = new Sql(`${identifier(each.schema!)}.populator_clusters`);
    const [result] = await connection.run(timeout, [sql`SELECT FROM ${table} WHERE cluster = ${cluster}`]);
    return result!.rowCount === 1;
  };

  // What a private session has was set by the user's hooks, on purpose. On any other it may be somebody's leftover.
  const chosen = isPrivate ? asFound : await choose(byDefault, asFound, hasCluster);
  enter(chosen);
  // A role that may not create tables may not say IF NOT EXISTS either.
  if (!chosen.hasTables) await connection.run(timeout, createTables(chosen.schema!, chosen.hasSchema));
}

/** Tables that exist come before new ones, and the defaults of a new session before what was found set. */
async function choose(
  byDefault: Candidate,
  asFound: Candidate,
  hasCluster: (candidate: Candidate) => Promise<boolean>,
): Promise<Candidate> {
  const both = [byDefault, asFound];
  const usable = both.filter(({ hasTables, isAllowed }) => hasTables && isAllowed);
  if (usable.length === 2 && asFound.schema !== byDefault.schema && (await hasCluster(asFound))) {
    if (await hasCluster(byDefault)) throw twoSchemas(byDefault.schema!, asFound.schema!);
    return asFound;
  }
  return (
    usable[0] ??
    both.find(({ hasTables }) => hasTables) ??
    both.find(({ isAllowed }) => isAllowed) ??
    byDefault
  );
}

function candidate(given: string | undefined): Sql {
  const path = given === undefined ? sql`current_schemas(false)::text[]` : sql`ARRAY[${given}]`;
  return sql`SELECT json_build_object('role', current_user, 'schema', name,
      'hasSchema', space IS NOT NULL, 'hasTables', format IS NOT NULL,
      'isAllowed', coalesce(has_schema_privilege(space, 'USAGE')
        AND coalesce(has_table_privilege(format, 'SELECT'), has_schema_privilege(space, 'CREATE')), false))::text AS json
    FROM (SELECT) AS always LEFT JOIN (
      SELECT name, space.oid AS space, format.oid AS format
      FROM unnest(${path}) WITH ORDINALITY AS path (name, place)
      LEFT JOIN pg_catalog.pg_namespace AS space ON nspname = name
      LEFT JOIN pg_catalog.pg_class AS format ON relnamespace = space.oid AND relname = 'populator_format'
      WHERE NOT starts_with(name, 'pg_') ORDER BY format.oid IS NULL, place LIMIT 1) AS first ON true`;
}

function noSchema(): PopulatorError {
  const remedy = 'Give the Cluster a schema, or grant USAGE on one that is in the search_path.';
  return new PopulatorError(
    'DATABASE_FAILED',
    `The search_path has no schema that this role may use. ${remedy}`,
  );
}

function twoSchemas(one: string, other: string): PopulatorError {
  const problem = `The schemas ${show(one)} and ${show(other)} both have tables with this cluster in them.`;
  return new PopulatorError(
    'DATABASE_FAILED',
    `${problem} Give the Cluster a schema, or drop one set of tables.`,
  );
}
