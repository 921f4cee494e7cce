import { expect } from 'chai';
import { fromQuery } from 'populator/postgres';
import { afterTest } from '../support/cleanup.js';
import { eventually, fakeClock, gate } from '../support/waiting.js';
import { pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { Proxy } from './support/proxy.js';
import { names } from './support/records.js';

const SELECT = `SELECT 'a' AS name`;
const LIST = [{ name: 'a' }];

describe('a pool that is shared with the app', () => {
  const postgres = usePostgres();

  async function fillWithIdle(db, count) {
    const clients = await Promise.all(names(count).map(() => db.connect()));
    for (const client of clients) client.release();
  }

  function counted(db, event) {
    const counter = { count: 0 };
    db.on(event, () => counter.count++);
    return counter;
  }

  for (const [which, max] of Object.entries({ 'has room': 10, 'is full of idle ones': 3 })) {
    it(`opens one connection for all reads while it ${which}`, async () => {
      const db = pool(postgres.url, { max });
      await fillWithIdle(db, 3);
      const connects = counted(db, 'connect');
      const source = fromQuery(db, SELECT);
      await db.query(`SET app.tenant = 'kept'`);
      for (let reads = 0; reads < 4; reads++) {
        expect(await source()).to.deep.equal(LIST);
        expect((await db.query('SHOW app.tenant')).rows).to.deep.equal([{ 'app.tenant': 'kept' }]);
      }
      expect(connects.count).to.equal(1);
    });
  }

  it('opens one connection for all calls of holders', async () => {
    const db = pool(postgres.url);
    const { cluster } = await new LocalHosts(postgres.url, [], { lease: 600_000, db }).join('a');
    await fillWithIdle(db, 2);
    const connects = counted(db, 'connect');
    for (let calls = 0; calls < 4; calls++) {
      await cluster.holders();
      await db.query('SELECT');
    }
    expect(connects.count).to.equal(1);
  });

  it('still closes the connections that the app leaves idle', async () => {
    const db = pool(postgres.url, { idleTimeoutMillis: 1000 });
    await fillWithIdle(db, 5);
    const source = fromQuery(db, SELECT);
    await eventually(async () => {
      await source();
      await db.query('SELECT');
      return db.totalCount <= 2;
    });
  });

  it('does not grow by the hosts that have come and gone', async () => {
    const db = pool(postgres.url);
    const hosts = new LocalHosts(postgres.url, [], { lease: 600_000, db });
    await db.query('SELECT');
    for (const host of names(3)) await (await hosts.join(host)).cluster.stop();
    expect(db.totalCount).to.equal(1);
  });

  it("gives a read a clean connection in its turn, while the app's queries wait for one", async () => {
    const db = pool(postgres.url, { max: 1 });
    const hog = await db.connect();
    const reading = fromQuery(db, `SELECT current_setting('app.tenant', true) AS name`)();
    const queries = names(4).map(() => db.query(`SET app.tenant = 'theirs'`));
    await hog.query(`SET app.tenant = 'theirs'`);
    hog.release();
    expect(await reading).to.deep.equal([{ name: null }]);
    await Promise.all(queries);
  });

  it('serves a read from the connection that it has, while no new one can be made', async () => {
    const proxy = await Proxy.start(postgres.url);
    const db = pool(proxy.url);
    await fromQuery(db, SELECT)();
    proxy.refuseNew();
    expect(await fromQuery(db, SELECT)()).to.deep.equal(LIST);
  });

  it("lets the app's slow connect go on when a read is given up while there is room", async () => {
    const [asked, password] = [gate(), gate()];
    const { port, password: secret } = postgres.server;
    const db = pool(undefined, {
      host: '127.0.0.1',
      port,
      user: 'postgres',
      password: () => (asked.open(), password),
    });
    afterTest(() => password.open(secret));
    const query = db.query(SELECT).catch((error) => error);
    await asked;
    const clock = fakeClock();
    const impatience = new AbortController();
    const reading = fromQuery(db, SELECT)(undefined, impatience).catch((error) => error);
    impatience.abort();
    await reading;
    await clock.advance(10_000);
    clock.restore();
    password.open(secret);
    const result = await query;
    expect(result.rows, result.message).to.deep.equal(LIST);
  });
});
