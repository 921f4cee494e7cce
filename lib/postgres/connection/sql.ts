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

export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** How many results come before those of the transaction's own statements. */
export const PREAMBLE = 2;

/**
 * Whatever the user's defaults are, each statement sees what was committed before it, the commit is durable,
 * and the server gives up when the client does. Nothing outlasts the transaction, so a pooler may sit between.
 */
export function transaction(statements: Sql[], timeout: number, lockTimeout: number): string {
  const settings = sql`
    SELECT set_config('statement_timeout', ${Math.ceil(timeout)}::text, true),
      set_config('lock_timeout', ${Math.ceil(lockTimeout)}::text, true),
      CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`;
  const all = [sql`BEGIN ISOLATION LEVEL READ COMMITTED`, settings, ...statements, sql`COMMIT`];
  return all.map(({ text }) => text).join(';\n');
}
