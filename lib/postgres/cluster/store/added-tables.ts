// Stored formats, as those of tables.ts are. A host that lacks these tables runs without the features that need them.
import { hasCode, PopulatorError } from '../../../core/errors.js';
import { isFromServer } from '../../connection/database.js';
import type { DedicatedConnection } from '../../connection/dedicated-connection.js';
import { identifier, jsonOf, Sql, sql } from '../../connection/sql.js';
import { LOCK_FOR_CREATION } from './tables.js';

type Tables = Record<string, string>;

const COLUMNS: Tables = {
  populator_changes:
    'cluster text COLLATE "C", revision bigint, names json NOT NULL, PRIMARY KEY (cluster, revision)',
  populator_rollouts: 'session uuid PRIMARY KEY, cluster text COLLATE "C" NOT NULL, groups json NOT NULL',
  populator_entries:
    'cluster text COLLATE "C", name text COLLATE "C", entry bytea NOT NULL, PRIMARY KEY (cluster, name)',
  populator_failures:
    'cluster text COLLATE "C", name text COLLATE "C", moves_left integer NOT NULL, PRIMARY KEY (cluster, name)',
};
const RIGHTS = ['SELECT', 'INSERT', 'UPDATE', 'DELETE'];
/** A missing right, or an exception raised by an event trigger that guards the schema. */
const REFUSAL_SQLSTATE = /^(42501|P0...)$/;

const arrayOf = (words: string[]): Sql => new Sql(`'{${words.join()}}'::text[]`);

const lookFor = (tables: Tables): Sql => sql`SELECT json_build_object('role', current_user,
    'isUsable', bool_and(coalesce(has_table_privilege(to_regclass(name), privilege), false)))::text AS json
  FROM unnest(${arrayOf(Object.keys(tables))}) AS name, unnest(${arrayOf(RIGHTS)}) AS privilege`;

const creations = (schema: string, tables: Tables): string[] =>
  Object.entries(tables).map(
    ([name, columns]) => `CREATE TABLE IF NOT EXISTS ${identifier(schema)}.${name} (${columns})`,
  );

/** Resolves to the SQL that someone with more rights has to run, if this host cannot make the tables usable. */
export async function addTables(
  connection: DedicatedConnection,
  timeout: number,
  mayCreate: boolean,
  tables = COLUMNS,
): Promise<string | undefined> {
  const schema = connection.scope.schema!;
  const look = async (first: Sql[] = []): Promise<{ isUsable: boolean; role: string }> =>
    jsonOf((await connection.run(timeout, [...first, lookFor(tables)])).at(-1)!);
  let found = await look();
  try {
    if (!found.isUsable && mayCreate)
      found = await look([...LOCK_FOR_CREATION, ...creations(schema, tables).map((text) => new Sql(text))]);
  } catch (error) {
    const cause = hasCode(error, 'DATABASE_FAILED') ? error.cause : undefined;
    if (!isFromServer(cause) || !REFUSAL_SQLSTATE.test(cause.code)) throw error;
  }
  return found.isUsable ? undefined : migrationFor(schema, tables, found.role);
}

function migrationFor(schema: string, tables: Tables, role: string): string {
  const names = Object.keys(tables).map((name) => `${identifier(schema)}.${name}`);
  const grant = `GRANT ${RIGHTS.join(', ')} ON ${names.join(', ')} TO ${identifier(role)}`;
  return [...creations(schema, tables), grant].map((statement) => `${statement};`).join('\n');
}

export function needsTables(what: string, migration: string): PopulatorError {
  const problem = `${what} needs tables that this role may not create or use. Have this run:`;
  return new PopulatorError('DATABASE_FAILED', `${problem}\n${migration}`);
}
