import type { Duplex } from 'node:stream';
import { checkSettings, invalid, isRecord, required, rule, type Rules } from '../../core/validation/rules.js';

/** A `pg` Pool, or a wrapper around one. It is spelled out, so that neither `pg` nor its types are loaded. */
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

/** @internal pg's native client has no `connection`, and a wrapper's may have neither that nor a `processID`. */
export interface Client extends Omit<DatabaseClient, 'release'> {
  readonly processID?: number | null;
  readonly connection?: { readonly stream: Duplex & { ref?(): void; unref?(): void } };
}

/** What `new pg.Pool()` takes. The first form fits pg's `PoolConfig`, and the second a literal with other keys. */
type DatabaseConfig =
  { connectionString?: string; host?: string; database?: string } | Record<string, unknown>;

/** All that `db` may be. A string is a connection string. */
export type DatabaseOption = Database | DatabaseConfig | string;

/** @internal A `db` as an object, so that it can be the key of a WeakMap. */
export type Target = Database | DatabaseConfig;

/** @internal */
export function targetOf(db: DatabaseOption): Target {
  return typeof db === 'string' ? { connectionString: db } : db;
}

/** @internal */
export function isDatabase(value: unknown): value is Database {
  const { connect, on, connectionParameters } = (value ?? {}) as Record<string, unknown>;
  // A single Client has both methods too.
  return typeof connect === 'function' && typeof on === 'function' && connectionParameters === undefined;
}

/** @internal Whether the server sent this error, which shows that the connection works. `code` is the SQLSTATE. */
export function isFromServer(error: unknown): error is { code: string } {
  return isRecord(error) && 'severity' in error;
}

/** With a bare / ? or # in it, a password would be taken for a host or a database, which errors do name. */
function isConnectionString(text: unknown): boolean {
  const [, rest] = /^(?:\w+:\/\/[^/?#]*|socket:|\/)(.*)$/s.exec(String(text)) ?? [];
  return rest !== undefined && !rest.replace(/=[^&#]*/g, '').includes('@');
}

function isConfig(value: unknown): boolean {
  if (!isRecord(value) || 'connect' in value || 'then' in value) return false;
  // `pg` would find no setting in a URL object or an ORM's client, and connect to its default database.
  const prototype: unknown = Object.getPrototypeOf(value);
  const isLiteral = prototype === null || Object.getPrototypeOf(prototype) === null;
  if (!isLiteral && !['connectionString', 'host', 'database'].some((key) => Object.hasOwn(value, key)))
    return false;
  return !value.connectionString || isConnectionString(value.connectionString);
}

/** @internal */
export const aDatabase = required(
  rule(
    'a pg Pool, a pg config, or a string such as postgres://user:password@host/database with any / ? # or @ in the password percent-encoded',
    (value) => (typeof value === 'string' ? isConnectionString(value) : isDatabase(value) || isConfig(value)),
  ),
);

/** @internal Unlike other checks it never shows the value, which may well hold a password. */
export function checkDatabase(where: string, db: unknown): void {
  if (aDatabase.test(db)) return;
  const found = isRecord(db) && 'connectionParameters' in db ? 'a single Client' : `some other ${typeof db}`;
  throw invalid(where, `db must be ${aDatabase.allowed}, but it is ${db === undefined ? 'missing' : found}.`);
}

/** @internal As `checkSettings`, for a place where a pool or a URL is easily given under the wrong key. */
export function checkRedacted(where: string, settings: unknown, rules: Rules): void {
  if (!isRecord(settings) || isDatabase(settings)) {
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
