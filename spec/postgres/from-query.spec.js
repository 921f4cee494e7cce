import { expect } from 'chai';
import pg from 'pg';
import { Looper, Populator, Receiver, worker } from 'populator';
import { fromQuery } from 'populator/postgres';
import { dynamic, echo } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { eventually, failure, fakeClock, quiet } from '../support/waiting.js';
import { pool, usePostgres } from './support/database.js';
import { Proxy } from './support/proxy.js';

const SELECT = 'SELECT * FROM tenants ORDER BY name';

describe('fromQuery', () => {
  const postgres = usePostgres();
  let supervisor;
  const run = (text, values) => postgres.admin.query(text, values);
  const add = (name) => run('INSERT INTO tenants VALUES ($1)', [name]);
  const notify = (channel = 'tenants') => run(`SELECT pg_notify($1, '')`, [channel]);
  const children = () => supervisor.whichChildren().map(({ name }) => name);
  const settings = (desiredChildren, more) => ({
    supervisor,
    desiredChildren,
    childSpec: () => worker(echo),
    ...more,
  });
  const loop = (source) => kept(Looper.start(settings(source, { step: Infinity, logger: false })));
  const listeners = async () =>
    (await run(`SELECT pid FROM pg_stat_activity WHERE query LIKE 'LISTEN%' AND state = 'idle'`)).rows;

  /** A looper that listens, has made its passes, and makes no more unless it hears something. */
  async function listening(db, channel = 'tenants') {
    await eventually(async () => (await listeners()).length === 0);
    const looper = await loop(fromQuery(db, SELECT, { channel }));
    await eventually(async () => (await listeners()).length === 1);
    await looper.populate();
    return looper;
  }

  beforeEach(async () => {
    await run(`CREATE TABLE tenants (name text); INSERT INTO tenants VALUES ('acme')`);
    supervisor = await dynamic();
  });

  it('gives the rows as entries, and takes values as data', async () => {
    const values = [`'; DROP TABLE tenants; --`];
    const source = fromQuery(pool(postgres.url), 'SELECT name FROM tenants UNION ALL SELECT $1', { values });
    expect((await Populator.run(settings(source))).started).to.deep.equal(['acme', ...values]);
  });

  it('compares dates, big integers, JSON and bytes by value', async () => {
    const columns = {
      at: [`'2026-01-01 00:00:00.001Z'::timestamptz`, `'2026-01-01 00:00:00.002Z'`],
      day: [`'2026-01-01'::date`, `'2026-01-02'`],
      big: ['9007199254740993::bigint', '9007199254740992'],
      doc: [`'{"a": [1, {"b": null}], "c": 2}'::json`, `'{"a": [1, {"b": 0}], "c": 2}'`],
      docb: [`'{"__proto__": {"a": 1}}'::jsonb`, `'{"__proto__": {"a": 2}}'`],
      bytes: [`'\\x00ff'::bytea`, `'\\x00fe'`],
      span: [`'1 day'::interval`, `'2 days'`],
      days: [`'{2026-01-01}'::date[]`, `'{2026-01-02}'`],
      odd: [`'NaN'::float8`, '0'],
    };
    const list = Object.entries(columns).map(([column, [value]]) => `${value} AS ${column}`);
    await run(`DROP TABLE tenants; CREATE TABLE tenants AS SELECT 'acme' AS name, ${list}`);
    const getTypeParser = (oid) => (oid === pg.types.builtins.INT8 ? BigInt : pg.types.getTypeParser(oid));
    const pass = () => Populator.run(settings(source));
    const source = fromQuery(pool(postgres.url, { types: { getTypeParser } }), SELECT);
    await pass();
    await run(`UPDATE tenants SET doc = '{"c": 2, "a": [1, {"b": null}]}'`);
    expect((await pass()).unchanged).to.equal(1);
    for (const [column, [, value]] of Object.entries(columns)) {
      await run(`UPDATE tenants SET ${column} = ${value}`);
      expect((await pass()).replaced, column).to.deep.equal(['acme']);
      expect((await pass()).unchanged, column).to.equal(1);
    }
  });

  it('changes nothing when the query fails, is no list, is cut off or takes too long', async () => {
    const db = pool(postgres.url);
    await Populator.run(settings(fromQuery(db, SELECT)));
    for (const [sql, reason, more] of [
      ['SELECT * FROM missing', 'does not exist'],
      ['UPDATE tenants SET name = name', 'no columns'],
      ['-- nothing', 'no columns'],
      ['SELECT pg_terminate_backend(pg_backend_pid())', 'terminating connection'],
      ['SELECT pg_sleep(60)', 'no list within 50 ms', { timeout: 50 }],
    ]) {
      const error = await failure(Populator.run(settings(fromQuery(db, sql), more)), 'SOURCE_FAILED');
      expect(error.message).to.contain(reason);
      expect(children()).to.deep.equal(['acme']);
    }
    await eventually(() => db.totalCount === db.idleCount);
  });

  it('cancels on the server a query that it gives up on, though the pool is full', async () => {
    const db = pool(postgres.url, { max: 1, application_name: 'impatient' });
    const backends = async (condition) =>
      (await run(`SELECT FROM pg_stat_activity WHERE application_name = 'impatient' AND ${condition}`))
        .rowCount;
    const locker = await postgres.admin.connect();
    try {
      await locker.query('BEGIN; LOCK TABLE tenants');
      const impatience = new AbortController();
      const reading = fromQuery(db, SELECT)(undefined, impatience).catch((error) => error);
      await eventually(() => backends(`wait_event_type = 'Lock'`));
      impatience.abort();
      expect(await reading).to.equal(impatience.signal.reason);
      await eventually(async () => db.totalCount + (await backends('true')) === 0);
    } finally {
      locker.release(true);
    }
  });

  it('outlives the loss of a connection that is idle in the pool', async () => {
    const proxy = await Proxy.start(postgres.url);
    const db = pool(proxy.url);
    await Populator.run(settings(fromQuery(db, SELECT)));
    await db.query(SELECT);
    expect(db.idleCount).to.equal(1);
    proxy.drop();
    await eventually(() => db.totalCount === 0);
    proxy.restore();
    expect((await Populator.run(settings(fromQuery(db, SELECT)))).unchanged).to.equal(1);
    expect(db.listenerCount('error')).to.equal(1);
  });

  it('makes a pass on a NOTIFY, whatever the name of the channel', async () => {
    const channel = 'Odd"; DROP TABLE tenants; --';
    await listening(pool(postgres.url), channel);
    await add('globex');
    await notify(channel);
    await eventually(() => children().length === 2);
  });

  it('reconnects, and then makes a pass for the notice that it missed', async () => {
    const proxy = await Proxy.start(postgres.url);
    await listening(pool(proxy.url));
    proxy.drop();
    await add('globex');
    await notify();
    proxy.restore();
    await eventually(() => children().length === 2);
    await add('initech');
    await notify();
    await eventually(() => children().length === 3);
  });

  it('notices a listening connection that has fallen silent', async () => {
    const clock = fakeClock();
    const proxy = await Proxy.start(postgres.url);
    await listening(pool(proxy.url, { maxUses: 1 }));
    proxy.swallow();
    proxy.restore();
    await add('globex');
    await clock.advance(10_500);
    await eventually(() => children().length === 2);
  });

  it('leaves no connection taken or listening once its looper has stopped', async () => {
    const db = pool(postgres.url);
    await (await listening(db)).stop();
    await eventually(async () => (await listeners()).length === 0);
    expect(db.totalCount).to.equal(db.idleCount);
  });

  it('brings a receiver no pass until there is a notice', async () => {
    const db = pool(postgres.url);
    await eventually(async () => (await listeners()).length === 0);
    let connects = 0;
    db.on('connect', () => connects++);
    await kept(Receiver.start(settings(fromQuery(db, SELECT, { channel: 'tenants' }))));
    await eventually(async () => (await listeners()).length === 1);
    await quiet();
    expect(connects).to.equal(1);
    await notify();
    await eventually(() => children().length === 1);
  });

  it("does not keep a pool's last connection for a channel", async () => {
    const db = pool(postgres.url, { max: 2 });
    await listening(db);
    const reports = [];
    const logger = { error: (fields, message) => reports.push(message) };
    const second = await kept(
      Receiver.start(settings(fromQuery(db, SELECT, { channel: 'other' }), { logger })),
    );
    expect((await second.populate()).unchanged).to.equal(1);
    expect(reports[0]).to.contain("the pool's max must be at least 3, not 2");
  });

  it('checks its arguments, and shows no password', async () => {
    const db = pool(postgres.url);
    for (const [args, text] of [
      [[`password=${postgres.server.password}`, SELECT], 'db must be a pg Pool'],
      [[SELECT, db], 'db must be a pg Pool'],
      [[db], 'the query must be'],
      [[db, SELECT, ['acme']], 'must be an object with the keys values, channel'],
      [[db, SELECT, { chanel: 'a' }], 'Did you mean channel?'],
      [[db, SELECT, { channel: 'é'.repeat(32) }], 'at most 63 bytes'],
    ]) {
      const { message } = await failure(() => fromQuery(...args), 'INVALID_OPTION');
      expect(message).to.contain(text).and.not.contain(postgres.server.password);
    }
  });
});
