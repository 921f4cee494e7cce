import pg from 'pg';
import { afterTest } from '../../support/cleanup.js';
import { oncePerRun } from '../../support/once-per-run.js';
import { installPostgres, PostgresServer } from './server.js';

/** A server that the caller may halt or reconfigure, as it shares only its template with the others of the run. */
export async function startPostgres() {
  return PostgresServer.start({}, await oncePerRun('postgres', installPostgres));
}

/** Call it in a `describe`. It runs one server for that suite, and gives each test an empty database. */
export function usePostgres() {
  const postgres = {};
  let schemas = 0;
  before(async () => (postgres.server = await startPostgres()));
  after(() => postgres.server?.close());
  beforeEach(async () => {
    // A schema is much quicker to make than a database.
    const schema = `test${++schemas}`;
    postgres.url = `${postgres.server.url()}?options=${encodeURIComponent(`-c search_path=${schema}`)}`;
    postgres.admin = pool(postgres.url).on('error', () => {});
    await postgres.admin.query(`CREATE SCHEMA ${schema}`);
  });
  return postgres;
}

/** A pool that is ended after the test. That hangs, and so fails the test, if a connection has leaked. */
export function pool(connectionString, options) {
  const db = new pg.Pool({ connectionString, idleTimeoutMillis: 0, ...options });
  afterTest(() => db.ending || db.end());
  return db;
}

/** A view of a pool in which every query goes through `intercept(text, send)`. */
export function intercepted(db, intercept) {
  return {
    on: (event, listener) => db.on(event, listener),
    async connect() {
      const client = await db.connect();
      return {
        query: async (text, values) => intercept(text, () => client.query(text, values)),
        release: (destroy) => client.release(destroy),
        on: (event, listener) => client.on(event, listener),
        removeListener: (event, listener) => client.removeListener(event, listener),
      };
    },
  };
}
