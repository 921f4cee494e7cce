import { expect } from 'chai';
import { fromQuery } from 'populator/postgres';
import { eventually, failure } from '../support/waiting.js';
import { intercepted, pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { PgBouncer } from './support/pgbouncer.js';
import { Proxy } from './support/proxy.js';

const LIST = ['é', 'two'];
const LEFTOVERS = {
  'a search_path': 'SET search_path TO tenant1',
  'a role': 'SET ROLE outsider',
  'a session authorization': 'SET SESSION AUTHORIZATION outsider',
  'read-only transactions': 'SET default_transaction_read_only = on',
  'temporary tables':
    'CREATE TEMP TABLE IF NOT EXISTS populator_format (version int); CREATE TEMP TABLE IF NOT EXISTS entries (name text)',
};
// A pooler passes none of these on to another client, or else they cannot be undone there.
const DIRECT_LEFTOVERS = {
  'an encoding': `SET client_encoding = 'LATIN1'`,
  'an open transaction': `BEGIN; INSERT INTO entries VALUES ('uncommitted')`,
  'a failed transaction': 'BEGIN; SELECT 1 / 0',
  "a setting of the app's own": `SET app.hidden = 'two'`,
};
const SELECT = `SELECT name FROM entries WHERE name IS DISTINCT FROM current_setting('app.hidden', true)`;

describe('what others leave on a connection', () => {
  const postgres = usePostgres();
  let url;
  const run = (text) => postgres.server.query(text);
  const hostsOf = (settings) => new LocalHosts(url, LIST, { lease: 600_000, ...settings });
  const schemas = async () =>
    (await run(`SELECT schemaname FROM pg_tables WHERE tablename = 'populator_hosts' ORDER BY 1`)).rows.map(
      ({ schemaname }) => schemaname,
    );
  const read = async (source) => (await source()).map(({ name }) => name);

  async function leave(db, text) {
    const client = await db.connect();
    const error = await client.query(text).catch((failure) => failure);
    client.release();
    if (error instanceof Error) expect(error.message).to.match(/division by zero|transaction is aborted/);
  }

  async function bouncer(test, settings) {
    if (!PgBouncer.isInstalled) test.skip();
    return (await PgBouncer.start(url, settings)).url;
  }

  before(() => run('CREATE ROLE outsider; CREATE ROLE owner'));
  beforeEach(async () => {
    url = postgres.server.url();
    await run(`
      DROP SCHEMA IF EXISTS public, tenant1, app, "Odd""; --" CASCADE;
      CREATE SCHEMA public; CREATE SCHEMA tenant1; CREATE SCHEMA app AUTHORIZATION owner;
      CREATE TABLE entries AS VALUES ('é'), ('two'); ALTER TABLE entries RENAME column1 TO name;
      CREATE TABLE tenant1.entries AS SELECT 'decoy' AS name`);
  });

  async function checkUnmoved(db, text) {
    const hosts = hostsOf({ db });
    for (const life of ['first', 'second']) {
      await leave(db, text);
      const { cluster, errors } = await hosts.join(life);
      await leave(db, text);
      await hosts.spreadOver(life);
      expect((await cluster.holders()).map(({ name }) => name)).to.have.members(LIST);
      expect(await read(fromQuery(db, SELECT))).to.deep.equal(LIST);
      expect(await read(fromQuery(db, `${SELECT} AND name <> $1`, { values: [''] }))).to.deep.equal(LIST);
      await cluster.stop();
      expect([errors, hosts.running.size]).to.deep.equal([[], 0]);
    }
    expect(await schemas()).to.deep.equal(['public']);
  }

  for (const [what, text] of Object.entries({ ...LEFTOVERS, ...DIRECT_LEFTOVERS })) {
    it(`changes nothing if it is ${what}, in the pool`, () => checkUnmoved(pool(url, { max: 2 }), text));
  }

  for (const [what, text] of Object.entries(LEFTOVERS)) {
    it(`changes nothing if it is ${what}, behind PgBouncer`, async function () {
      await checkUnmoved(pool(await bouncer(this)), text);
    });
  }

  for (const [kind, wrap] of Object.entries({
    pool: (db) => db,
    'wrapper around a pool': (db) => intercepted(db, (text, send) => send()),
  })) {
    it(`leads a host with a ${kind} to no other tables when it joins again`, async () => {
      const proxy = await Proxy.start(url);
      const db = pool(proxy.url, { application_name: 'a' });
      const hosts = hostsOf();
      await hosts.join('a', { db: wrap(db) });
      await hosts.join('b');
      await hosts.spreadOver('a', 'b');
      await db.query('SET search_path TO tenant1');
      await run(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity
        WHERE application_name = 'a' AND query NOT LIKE 'SET%'; DELETE FROM populator_hosts WHERE host = 'a'`);
      await eventually(
        async () => (await run(`SELECT FROM populator_hosts WHERE host = 'a'`)).rowCount === 1,
      );
      expect(await schemas()).to.deep.equal(['public']);
    });
  }

  it('is kept if a hook of the pool sets it', async () => {
    await hostsOf().join('another deployment');
    await run(`CREATE TABLE app.entries AS SELECT 'ours' AS name; GRANT SELECT ON app.entries TO owner`);
    const db = pool(url, { onConnect: (client) => client.query('SET ROLE owner; SET search_path TO app') });
    await db.query('RESET ROLE; SET search_path TO tenant1');
    const hosts = hostsOf({ db, desiredChildren: fromQuery(db, SELECT) });
    expect((await (await hosts.join('a')).cluster.populate()).started).to.deep.equal(['ours']);
    const { rows } = await run(
      `SELECT tableowner FROM pg_tables WHERE schemaname = 'app' AND tablename LIKE 'pop%'`,
    );
    expect(rows).to.deep.equal(Array(8).fill({ tableowner: 'owner' }));
  });

  it('is kept if PgBouncer sets it, and the tables are there alone', async function () {
    const db = pool(await bouncer(this, { connectQuery: 'SET search_path TO app' }));
    await run('ALTER TABLE entries SET SCHEMA app');
    await (await hostsOf({ schema: 'app' }).join('creator')).cluster.stop();
    const { cluster } = await hostsOf({ db, desiredChildren: fromQuery(db, SELECT) }).join('a');
    expect((await cluster.populate()).started).to.deep.equal(LIST);
    expect(await schemas()).to.deep.equal(['app']);
  });

  it('is refused behind PgBouncer if the cluster is in both schemas, until one is named', async function () {
    const db = pool(await bouncer(this));
    for (const schema of ['public', 'tenant1'])
      await (await hostsOf({ schema }).join('creator')).cluster.stop();
    await db.query('SET search_path TO tenant1');
    const { message } = await failure(hostsOf({ db }).join('a'), 'START_FAILED');
    expect(message).to.match(/"public" and "tenant1" both have tables.*Give the Cluster a schema/);
    await hostsOf({ db, schema: 'public' }).join('a');
    expect((await run('SELECT host FROM public.populator_hosts')).rows).to.deep.equal([{ host: 'a' }]);
  });

  it('cuts no read short if it is a timeout, behind PgBouncer', async function () {
    const db = pool(await bouncer(this));
    await db.query('SET statement_timeout = 300');
    expect(await read(fromQuery(db, 'SELECT name FROM entries, pg_sleep(0.35)'))).to.deep.equal(LIST);
  });

  it('is no reason to read another table once the right one has gone', async function () {
    const db = pool(await bouncer(this));
    const source = fromQuery(db, SELECT);
    await source();
    await db.query('DROP TABLE entries; SET search_path TO tenant1');
    expect((await source().catch((error) => error)).message).to.contain('does not exist');
  });

  it('keeps no host with a wrapper out when the server lets no new connection in', async () => {
    await run(`CREATE ROLE limited LOGIN CONNECTION LIMIT 1 PASSWORD '${postgres.server.password}';
      GRANT ALL ON SCHEMA public TO limited`);
    const db = pool(url.replace('//postgres:', '//limited:'));
    await db.query('SET search_path TO tenant1');
    const hosts = hostsOf({ db: intercepted(db, (text, send) => send()) });
    await hosts.join('a');
    await hosts.spreadOver('a');
    expect(await schemas()).to.deep.equal(['public']);
  });

  describe('and the setting schema', () => {
    it('is created once by hosts that start together, whatever its name', async () => {
      const schema = 'Odd"; --';
      const hosts = hostsOf({ schema });
      const [{ cluster }] = await Promise.all(['a', 'b', 'c', 'd'].map((host) => hosts.join(host)));
      await hosts.spreadOver('a', 'b', 'c', 'd');
      await eventually(async () => (await cluster.holders()).length === 2);
      expect(await schemas()).to.deep.equal([schema]);
    });

    it('is checked, and asked for where the search_path leads nowhere', async () => {
      for (const schema of ['', 'pg_temp', '$user', 'x'.repeat(64), 7]) {
        const { message } = await failure(hostsOf({ schema }).join('a'), 'INVALID_OPTION');
        expect(message).to.contain('schema must be the name of a schema');
      }
      await run('DROP SCHEMA public CASCADE');
      expect((await failure(hostsOf().join('a'), 'START_FAILED')).message).to.contain(
        'Give the Cluster a schema',
      );
    });

    it('gets no new tables from a host that has lost the old ones', async () => {
      const hosts = hostsOf({ schema: 'app', lease: 2000 });
      const { cluster } = await hosts.join('a');
      await hosts.spreadOver('a');
      await run('ALTER SCHEMA app RENAME TO "Odd""; --"');
      await eventually(async () =>
        /"populator_format" does not exist/.test(await cluster.populate().catch(String)),
      );
      expect([await schemas(), hosts.running.size]).to.deep.equal([['Odd"; --'], 0]);
      await run('ALTER SCHEMA "Odd""; --" RENAME TO app');
      await hosts.spreadOver('a');
    });
  });
});
