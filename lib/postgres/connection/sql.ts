// Each transaction goes to the server as one message, from BEGIN to COMMIT. The server never waits for the rest
// of it, so a host that freezes or is cut off cannot leave a lock held. Such a message takes no parameters, so
// text goes in as base64, in which nothing has a meaning to SQL.

/** SQL that was written here, as opposed to data. */
export class Sql {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

type Value = Sql | string | number | boolean;

/** A template tag that turns every value, but for other `Sql`, into a constant. */
export function sql(parts: TemplateStringsArray, ...values: Value[]): Sql {
  return new Sql(parts.reduce((text, part, index) => text + constant(values[index - 1]!) + part));
}

function constant(value: Value): string {
  if (value instanceof Sql) return value.text;
  if (typeof value !== 'string') return String(value);
  // As a subquery it is decoded once, and not for each row.
  return `(SELECT convert_from(decode('${Buffer.from(value).toString('base64')}', 'base64'), 'UTF8'))`;
}

/** In bytes. PostgreSQL cuts a longer one short. */
export const LONGEST_IDENTIFIER = 63;

export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Where a transaction's tables are, and whose rights it has. What is left out stays as the session has it. */
export interface TransactionScope {
  readonly schema?: string;
  /** With `null`, the role that a new session has. */
  readonly role?: string | null;
}

/** Sets something until the end of the transaction, and gives its value. `null` is the value of a new session. */
export function setLocal(name: string, value: Sql | string | null): Sql {
  return sql`pg_catalog.set_config(${new Sql(`'${name}'`)}, ${value ?? sql`NULL`}, true)`;
}

/** Undoes a `SET ROLE` and a `SET SESSION AUTHORIZATION`. */
export function setRole(role: string | null): Sql {
  return sql`${setLocal('session_authorization', null)}, ${setLocal('role', role)}`;
}

/** Undoes a `SET search_path`. Temporary tables come first unless they are named, so they are named last. */
export const RESET_SEARCH_PATH = setLocal(
  'search_path',
  sql`concat_ws(',', nullif(${setLocal('search_path', null)}, ''), 'pg_temp')`,
);

/** How many results come before those of the transaction's own statements. */
export const PREAMBLE_RESULTS = 2;

/**
 * Whatever the user's defaults are, and whatever was left on the session, each statement sees what was committed
 * before it, the commit is durable, and the server gives up when the client does. Nothing outlasts the transaction,
 * so a pooler may sit between.
 */
export function transaction(
  statements: Sql[],
  { schema, role }: TransactionScope,
  timeout: number,
  lockTimeout: number,
): string {
  const settings = [
    setLocal('statement_timeout', sql`${Math.ceil(timeout)}::text`),
    setLocal('lock_timeout', sql`${Math.ceil(lockTimeout)}::text`),
    sql`CASE WHEN current_setting('transaction_timeout', true) <> '0' THEN ${setLocal('transaction_timeout', sql`'0'`)} END`,
    sql`CASE ${setLocal('synchronous_commit', null)} WHEN 'off' THEN ${setLocal('synchronous_commit', sql`'on'`)} END`,
    // A server that was made read-only, as a former primary may be, stays so.
    setLocal('transaction_read_only', setLocal('default_transaction_read_only', null)),
    setLocal('client_encoding', sql`'UTF8'`),
    // For the warning that a commit is unconfirmed.
    setLocal('client_min_messages', sql`'warning'`),
    ...(role === undefined ? [] : [setRole(role)]),
    ...(schema === undefined ? [] : [setLocal('search_path', `${identifier(schema)}, pg_temp`)]),
  ];
  const all = [
    sql`BEGIN ISOLATION LEVEL READ COMMITTED, READ WRITE`,
    new Sql(`SELECT ${settings.map(({ text }) => text).join(', ')}`),
    ...statements,
    sql`COMMIT`,
  ];
  return all.map(({ text }) => text).join(';\n');
}

/** Answers come as text in a column `json`, since the user may have changed how `pg` parses any other type. */
export function jsonOf<T>({ rows }: { rows: Record<string, unknown>[] }): T {
  return JSON.parse(rows[0]!.json as string) as T;
}

/** The strings as a table `given`, with the column `name`. */
export function tableOf(strings: string[]): Sql {
  return sql`json_array_elements_text(${JSON.stringify(strings)}::json) AS given (name)`;
}
