import { checkSettings, invalid, isRecord, required, rule, type Rules } from '../../core/validation/rules.js';

/** The part of a `pg` Pool that is used. It is spelled out, so that neither `pg` nor its types are loaded. */
export interface Database {
  connect(): Promise<DatabaseClient>;
  on(event: 'error', listener: (error: Error) => void): unknown;
}

/** The part of a `pg` PoolClient that is used. */
export interface DatabaseClient {
  query(text: string, values?: unknown[]): Promise<unknown>;
  release(destroy?: boolean): void;
  on(event: 'error' | 'notice' | 'notification', listener: (payload: unknown) => void): unknown;
  removeListener(event: 'error' | 'notice' | 'notification', listener: (payload: unknown) => void): unknown;
}

/** @internal What a real Pool has beside that. A wrapper around one may not. */
export interface PoolDetails extends Database {
  readonly ending?: boolean;
  readonly options?: {
    max?: number;
    connectionTimeoutMillis?: number;
    onConnect?: unknown;
    verify?: unknown;
  };
  on(event: 'error', listener: (error: Error) => void): unknown;
  on(event: 'connect' | 'acquire', listener: (client: DatabaseClient) => void): unknown;
  listenerCount?(event: string): number;
}

/** @internal Whether the server sent this error, which shows that the way to it works. `code` is the SQLSTATE. */
export function isFromServer(error: unknown): error is { code: string } {
  return isRecord(error) && 'severity' in error;
}

/** @internal */
export const aDatabase = required(
  rule('a pg Pool, such as new pg.Pool({ connectionString })', (value) => {
    const { connect, on, connectionParameters } = (value ?? {}) as Record<string, unknown>;
    // A single Client has both methods too.
    return typeof connect === 'function' && typeof on === 'function' && connectionParameters === undefined;
  }),
);

/** @internal Unlike other checks it never shows the value, which may well hold a password. */
export function checkDatabase(where: string, db: unknown): void {
  if (aDatabase.test(db)) return;
  const found = isRecord(db) && 'connectionParameters' in db ? 'a single Client' : `of the type ${typeof db}`;
  throw invalid(where, `db must be ${aDatabase.allowed}, but it is ${db === undefined ? 'missing' : found}.`);
}

/** @internal As `checkSettings`, for a place where a pool or a URL is easily given under the wrong key. */
export function checkRedacted(where: string, settings: unknown, rules: Rules): void {
  if (!isRecord(settings) || aDatabase.test(settings)) {
    throw invalid(where, `the options must be an object with the keys ${Object.keys(rules).join(', ')}.`);
  }
  if ('db' in rules && settings.db !== undefined) checkDatabase(where, settings.db);
  const masked = Object.entries(settings).map(([key, value]) => [key, key in rules ? value : '...']);
  checkSettings(where, Object.fromEntries(masked), rules);
}

/** @internal Whether PostgreSQL keeps this text as it is: it has no NUL, and no half of a surrogate pair. */
export function isStorable(text: string, mostBytes: number): boolean {
  return !text.includes('\0') && !/\p{Surrogate}/u.test(text) && Buffer.byteLength(text) <= mostBytes;
}

/** @internal */
export const aText = (mostBytes: number): Rules[string] =>
  rule(
    `a non-empty string of at most ${mostBytes} bytes, with no NUL`,
    (value) => typeof value === 'string' && value !== '' && isStorable(value, mostBytes),
  );
