import { once } from 'node:events';
import { createServer, Socket } from 'node:net';
import { expect } from 'chai';
import pg from 'pg';
import { Populator, Registry, worker } from 'populator';
import { fromQuery } from 'populator/postgres';
import { dynamic, echo } from '../support/children.js';
import { afterTest } from '../support/cleanup.js';
import { eventually, failure, fakeClock, gate, never, watch } from '../support/waiting.js';
import { intercepted, pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { PgBouncer } from './support/pgbouncer.js';
import { Proxy } from './support/proxy.js';
import { names } from './support/records.js';

const SELECT = `SELECT 'a' AS name`;
const LIST = [{ name: 'a' }];
/** With this lease, or this timeout, a wait that lasts until its limit outlasts the test. */
const LONG = 3_600_000;

describe("Populator's own connections", () => {
  const postgres = usePostgres();
  const count = async (where) =>
    (await postgres.admin.query(`SELECT FROM pg_stat_activity WHERE ${where} AND pid <> pg_backend_pid()`))
      .rowCount;
  const pass = async (desiredChildren, timeout) =>
    Populator.run({
      supervisor: await dynamic({ registry: new Registry() }),
      desiredChildren,
      childSpec: () => worker(echo),
      timeout,
    });

  /** Resolves to the function that unlocks it. */
  async function lockedTable(table) {
    await postgres.admin.query(`CREATE TABLE ${table} AS ${SELECT}`);
    const locker = await postgres.admin.connect();
    afterTest(() => locker.release(true));
    await locker.query(`BEGIN; LOCK TABLE ${table}`);
    return () => locker.query('COMMIT');
  }

  for (const [kind, dbOf] of Object.entries({
    'connection string': (url) => url,
    config: (url) => ({ connectionString: url, max: 1 }),
  })) {
    it(`are made from a ${kind}`, async () => {
      const db = dbOf(postgres.url);
      const hosts = new LocalHosts(postgres.url, ['a'], { db });
      const { cluster } = await hosts.join('one', {
        desiredChildren: fromQuery(db, SELECT, { channel: 'a' }),
      });
      await hosts.spreadOver('one');
      expect(await cluster.holders()).to.have.length(1);
    });
  }

  it("have a pool's Client, stream, password and hooks, and are none of its connections", async () => {
    const steps = [];
    const db = pool(undefined, {
      host: '127.0.0.1',
      port: postgres.server.port,
      user: 'postgres',
      Client: class extends pg.Client {
        isCustom = true;
      },
      stream: () => (steps.push('stream'), new Socket()),
      password: async () => (steps.push('password'), postgres.server.password),
      onConnect: (client) => client.query(`SET app.name = 'a'`).then(() => steps.push('onConnect')),
      verify: (client, done) => (steps.push('verify'), done()),
    });
    db.on('connect', ({ isCustom }) => steps.push(isCustom && 'connect'));
    expect(await fromQuery(db, `SELECT current_setting('app.name') AS name`)()).to.deep.equal(LIST);
    expect(steps).to.deep.equal(['stream', 'password', 'onConnect', 'connect', 'verify']);
    expect(db.totalCount).to.equal(0);
  });

  it('are closed when a hook refuses them', async () => {
    const refusal = new Error('refused');
    for (const hook of [
      { onConnect: () => Promise.reject(refusal) },
      { verify: (_, done) => done(refusal) },
    ]) {
      const db = pool(postgres.url, { application_name: 'refused', ...hook });
      expect(await fromQuery(db, SELECT)().catch((error) => error)).to.equal(refusal);
    }
    await eventually(async () => (await count(`application_name = 'refused'`)) === 0);
  });

  it('let the query of a connect listener finish, whose failure nobody would catch', async () => {
    const impatience = new AbortController();
    const setUp = gate();
    const db = pool(postgres.url).on('connect', (client) => {
      setUp.open(client.query('SELECT pg_sleep(0.01)'));
      setImmediate(() => impatience.abort());
    });
    await fromQuery(db, SELECT)(undefined, impatience).catch(() => {});
    await setUp;
  });

  it('give way to a subclass of Pool that sets connections up in its own connect', async () => {
    class TenantPool extends pg.Pool {
      async connect() {
        const client = await super.connect();
        await client.query(`SET app.name = 'a'`);
        return client;
      }
    }
    const db = new TenantPool({ connectionString: postgres.url });
    afterTest(() => db.end());
    expect(await fromQuery(db, `SELECT current_setting('app.name') AS name`)()).to.deep.equal(LIST);
  });

  it('give way to a pool whose connect was replaced by one that sets connections up', async () => {
    const db = pool(postgres.url);
    const connect = db.connect.bind(db);
    db.connect = async () => {
      const client = await connect();
      await client.query(`SET app.name = 'a'`);
      return client;
    };
    expect(await fromQuery(db, `SELECT current_setting('app.name') AS name`)()).to.deep.equal(LIST);
  });

  it('are not made from an object that is no config, which would lead to the default database', async () => {
    class Settings {
      connectionString = postgres.url;
    }
    class Orm {
      pool = pool(postgres.url);
    }
    for (const db of [new URL(postgres.url), new Orm()])
      await failure(() => fromQuery(db, SELECT), 'INVALID_OPTION');
    expect(await fromQuery(new Settings(), SELECT)()).to.deep.equal(LIST);
  });

  it("stay within a pool's max, however many callers there are", async () => {
    const db = pool(postgres.url, { max: 3 });
    let connects = 0;
    db.on('connect', () => connects++);
    const { cluster } = await new LocalHosts(postgres.url, [], { db, lease: LONG }).join('one');
    await Promise.all(names(50).map(() => cluster.holders()));
    expect(connects).to.equal(3);
  });

  it('close once they have lain idle, and when the pool is ended', async () => {
    const open = (name, more) => pool(postgres.url, { application_name: name, ...more });
    const [idle, ended] = [open('idle', { idleTimeoutMillis: 50 }), open('ended')];
    for (const db of [idle, ended]) await fromQuery(db, SELECT)();
    await ended.end();
    await eventually(async () => (await count(`application_name IN ('idle', 'ended')`)) === 0);
    expect(await fromQuery(ended, SELECT)().catch(String)).to.include('the pool was ended');
  });

  for (const [kind, dbOf] of Object.entries({
    'connection string': (url) => url,
    pool,
    wrapper: (url) => intercepted(pool(url), (text, send) => send()),
  })) {
    it(`outlive a server that shuts down as it greets, with a ${kind}`, async () => {
      const message = (type, body) => `${type}\0\0\0${String.fromCharCode(body.length + 4)}${body}`;
      const farewell = message('E', 'SFATAL\0C57P01\0Mterminating connection\0\0');
      const packet = message('R', '\0\0\0\0') + message('Z', 'I') + farewell;
      const server = createServer((socket) =>
        socket.on('error', () => {}).once('data', () => socket.end(packet)),
      );
      await once(server.listen(0, '127.0.0.1'), 'listening');
      afterTest(() => void server.close());
      const db = dbOf(postgres.server.url('postgres', server.address().port));
      await failure(pass(fromQuery(db, SELECT)), 'SOURCE_FAILED');
      await failure(new LocalHosts(postgres.url, [], { db }).join('one'), 'START_FAILED');
    });
  }

  describe('with a query that is too slow', () => {
    const SHOW = `SELECT current_setting('statement_timeout') AS name`;

    it('leave no session behind on a locked table, with a custom stream', async () => {
      await lockedTable('locked');
      const stream = () => Object.defineProperty(new Socket(), 'remoteAddress', { value: undefined });
      const db = pool(postgres.url, { max: 3, stream, application_name: 'serverless' });
      for (const values of [[], ['a']]) {
        const source = fromQuery(db, `SELECT * FROM locked WHERE name = ${values[0] ? '$1' : 'name'}`, {
          values,
        });
        for (let passes = 0; passes < 4; passes++) await failure(pass(source, 100), 'SOURCE_FAILED');
      }
      await eventually(async () => (await count(`application_name = 'serverless'`)) === 0);
    });

    for (const isPooled of [false, true]) {
      it(`tell the server the timeout of the pass${isPooled ? ', behind PgBouncer' : ''}`, async function () {
        if (isPooled && !PgBouncer.isInstalled) this.skip();
        const db = pool(isPooled ? (await PgBouncer.start(postgres.server.url())).url : postgres.url);
        for (const source of [fromQuery(db, SHOW), fromQuery(db, `${SHOW} WHERE $1`, { values: [true] })]) {
          expect((await pass(source, 120_000)).started).to.deep.equal(['2min']);
          expect((await pass(source, Infinity)).started).to.deep.equal(['2147483647ms']);
          expect(await source()).to.deep.equal([{ name: '30s' }]);
        }
        expect((await db.query(SHOW)).rows).to.deep.equal([{ name: '0' }]);
      });
    }

    it("keep a pool's statement_timeout if that is shorter", async () => {
      const db = pool(postgres.url, { statement_timeout: 20_000 });
      expect(await fromQuery(db, SHOW)()).to.deep.equal([{ name: '20s' }]);
    });

    it('end a direct call after 30 seconds', async () => {
      const clock = fakeClock();
      const reading = watch(fromQuery({ on() {}, connect: never }, SELECT)());
      await clock.advance(29_999);
      expect(reading.state).to.equal('pending');
      await clock.advance(1);
      expect(reading.value.code).to.equal('TIMEOUT');
    });

    it('still run a query that sets up its own transaction, and values behind a pooler of statements', async () => {
      const own = `SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; ${SELECT}`;
      expect(await fromQuery(pool(postgres.url), own)()).to.deep.equal(LIST);
      if (!PgBouncer.isInstalled) return;
      const db = pool((await PgBouncer.start(postgres.server.url(), { mode: 'statement' })).url);
      expect(await fromQuery(db, 'SELECT $1::text AS name', { values: ['a'] })()).to.deep.equal(LIST);
    });
  });

  describe('when no answer comes', () => {
    /** Swallows a connection as it sends the first statement that matches. New connections work. */
    async function swallowing(pattern) {
      const proxy = await Proxy.start(postgres.url);
      const trap = { isSet: true };
      class Client extends pg.Client {
        query(text, values) {
          if (trap.isSet && pattern.test(text)) {
            trap.isSet = false;
            proxy.forget();
          }
          return super.query(text, values);
        }
      }
      return { db: pool(proxy.url, { Client }), trap };
    }

    it('get over a connect that was swallowed', async () => {
      const proxy = await Proxy.start(postgres.url);
      proxy.swallow();
      const joining = new LocalHosts(proxy.url, [], { lease: LONG }).join('one');
      const reading = pass(fromQuery(proxy.url, SELECT), LONG);
      await eventually(() => proxy.accepted >= 2);
      proxy.restore();
      expect((await reading).started).to.deep.equal(['a']);
      await joining;
    });

    it('wait for a connect that is only slow', async () => {
      const first = gate();
      let connects = 0;
      const db = pool(postgres.url, { onConnect: () => (++connects === 1 ? first : never()) });
      const reading = fromQuery(db, SELECT)();
      await eventually(() => connects === 2);
      first.open();
      expect(await reading).to.deep.equal(LIST);
    });

    it('get over a read, a commit, a renewal or a claim that was swallowed', () => {
      const read = async (pattern, values) => {
        const { db, trap } = await swallowing(pattern);
        const source = fromQuery(db, `${SELECT} WHERE ${values ? '$1' : true}`, { values });
        expect([(await pass(source, LONG)).started, trap.isSet]).to.deep.equal([['a'], false]);
      };
      const host = async (cluster, pattern) => {
        const { db, trap } = await swallowing(pattern);
        const hosts = new LocalHosts(postgres.url, ['a'], { db, cluster, lease: LONG, step: 100 });
        await hosts.join('one');
        await hosts.spreadOver('one');
        expect(trap.isSet).to.equal(false);
      };
      return Promise.all([
        read(/AS name/),
        read(/COMMIT/, [true]),
        host('renewal', /UPDATE populator_hosts/),
        host('claim', /INSERT INTO populator_names/),
      ]);
    });

    it('wait for a query that is only slow, and run it once, whatever role a hook has set', async () => {
      const unlock = await lockedTable('slow');
      await postgres.admin.query('CREATE ROLE reader IN ROLE pg_read_all_data');
      let connects = 0;
      const db = pool(postgres.url, { onConnect: (client) => (connects++, client.query('SET ROLE reader')) });
      const reading = fromQuery(db, 'TABLE slow')();
      // The query's own, and three that have asked about it. Two would have been enough to give it up.
      await eventually(() => connects >= 4);
      expect(await count(`wait_event_type = 'Lock'`)).to.equal(1);
      expect(await count(`query LIKE '%TABLE slow' AND state = 'active'`)).to.equal(1);
      await unlock();
      expect(await reading).to.deep.equal(LIST);
    });
  });
});
