import { expect } from 'chai';
import { afterTest } from '../support/cleanup.js';
import { eventually, never } from '../support/waiting.js';
import { intercepted, pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { Proxy } from './support/proxy.js';
import { names } from './support/records.js';

const RENEWAL = /SET expires_at/;

describe('the lease of a host', () => {
  const postgres = usePostgres();
  const expiry = async () =>
    (await postgres.admin.query('SELECT expires_at::text FROM populator_hosts')).rows[0].expires_at;
  const renewed = async () => {
    const before = await expiry();
    await eventually(async () => (await expiry()) !== before);
  };

  const hostsOf = (list, settings) => new LocalHosts(postgres.url, list, { lease: 600_000, ...settings });

  it('is renewed by the same statements, which write one row, however many names are held', async () => {
    const costOf = async (count) => {
      const seen = [];
      const db = intercepted(pool(postgres.url), async (text, send) => {
        const results = await send();
        const written = results
          .filter(({ command }) => command !== 'SELECT')
          .map(({ rowCount }) => rowCount ?? 0);
        seen.push({
          isRenewal: RENEWAL.test(text),
          bytes: text.length,
          statements: results.length,
          written,
        });
        return results;
      });
      const { cluster } = await hostsOf(names(count), { cluster: count === 1 ? 'one' : 'two' }).join('a', {
        db,
      });
      await cluster.populate();
      await cluster.populate();
      seen.length = 0;
      await eventually(() => seen.length >= 2);
      return seen.slice(0, 2);
    };
    const [few, many] = await Promise.all([costOf(1), costOf(3000)]);
    expect(many).to.deep.equal(few);
    expect(few[0]).to.deep.include({ isRenewal: true, written: [0, 1, 0] });
  });

  for (const [trouble, settings] of Object.entries({
    'the source fails': { desiredChildren: () => Promise.reject(new Error('no list')) },
    'the source hangs': { desiredChildren: never },
    'the host is stationary': { stationary: true },
  })) {
    it(`is renewed while ${trouble}`, async () => {
      const hosts = hostsOf(['a']);
      const { cluster } = await hosts.join('a');
      await cluster.populate();
      await cluster.agent.update((before) => ({ ...before, ...settings }));
      cluster.send('populate');
      await renewed();
      await renewed();
      expect(hosts.records).to.have.length(1);
    });
  }

  it("is renewed, and takes names over, while the user's queries fill the pool", async () => {
    const hosts = hostsOf(names(2));
    const { db } = await hosts.join('a', { db: pool(postgres.url, { max: 2 }) });
    const other = await hosts.join('b');
    const hogs = [await db.connect(), await db.connect()];
    const waiting = db.query('SELECT');
    afterTest(() => (hogs.forEach((hog) => hog.release()), waiting));
    await hosts.spreadOver('a', 'b');
    await other.cluster.stop();
    await hosts.spreadOver('a');
    expect(db.waitingCount).to.equal(1);
  });

  it('loses no place in the pool to connections that stall before they are open', async () => {
    const proxy = await Proxy.start(postgres.url);
    const hosts = hostsOf(['a'], { lease: 1000 });
    const db = pool(proxy.url, { max: 2 });
    await hosts.join('a', { db });
    await hosts.spreadOver('a');
    proxy.swallow();
    await eventually(() => proxy.accepted >= 4);
    proxy.restore();
    await eventually(() => hosts.count('stop') > 0 && hosts.running.size === 1);
    expect(db.options).not.to.have.property('connectionTimeoutMillis');
  });

  it('ends at once when its row is gone, and the host joins anew', async () => {
    const hosts = hostsOf(['a']);
    const { cluster, errors } = await hosts.join('a');
    await cluster.populate();
    await postgres.admin.query('DELETE FROM populator_hosts');
    await eventually(() => hosts.count('start') === 2);
    expect(errors[0].message).to.contain('the database has ended it');
    expect(hosts.running.get('a').token).to.be.above(hosts.records[0].token);
  });

  it('ends when the database has lost the row of a name, as after a failover', async () => {
    const hosts = hostsOf(['a']);
    const { cluster, errors } = await hosts.join('a');
    await cluster.populate();
    await postgres.admin.query(
      `UPDATE populator_names SET session = NULL; UPDATE populator_clusters SET revision = 9`,
    );
    await eventually(() => hosts.count('start') === 2);
    expect(errors[0].message).to.contain('the database has lost some of its rows');
  });

  it('leaves no transaction open between two messages, for a frozen host to hold locks in', async () => {
    const states = new Set();
    const db = intercepted(pool(postgres.url, { application_name: 'watched' }), async (text, send) => {
      const results = await send();
      const { rows } = await postgres.admin.query(
        `SELECT count(*)::int FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE application_name = 'watched'`,
      );
      states.add(rows[0].count);
      return results;
    });
    const hosts = hostsOf(names(4));
    const { cluster } = await hosts.join('a', { db });
    await cluster.populate();
    await hosts.join('b');
    await hosts.spreadOver('a', 'b');
    await cluster.stop();
    expect([...states]).to.deep.equal([0]);
  });

  it("holds up only the name whose row a worker's open transaction has locked", async () => {
    const hosts = hostsOf(names(3), { lease: 2000 });
    const { cluster } = await hosts.join('a');
    await hosts.spreadOver('a');
    const client = await postgres.admin.connect();
    afterTest(() => client.release(true));
    await client.query(`BEGIN; SELECT FROM populator_names WHERE name = 'name1' FOR SHARE`);
    await cluster.stop();
    await hosts.join('b');
    await eventually(() => hosts.running.size === 2);
    expect([...hosts.running.keys()]).to.have.members(['name0', 'name2']);
    await client.query('COMMIT');
    await hosts.spreadOver('b');
  });

  it('is renewed, on the connection that it has, while a claim waits for a lock', async () => {
    const hosts = hostsOf([], { lease: 6000 });
    const { cluster, db } = await hosts.join('a');
    let connects = 0;
    db.on('connect', () => connects++);
    const client = await postgres.admin.connect();
    afterTest(() => client.release(true));
    await client.query('BEGIN; SELECT FROM populator_clusters FOR UPDATE');
    hosts.list = ['a'];
    const report = cluster.populate();
    await renewed();
    await renewed();
    await client.query('COMMIT');
    expect([(await report).failed, connects]).to.deep.equal([[], 0]);
    await hosts.spreadOver('a');
  });

  it("works whatever the pool's isolation level and type parsers are", async () => {
    const types = { getTypeParser: (oid) => (oid === 25 ? String : () => 'garbled') };
    const url = `${postgres.url}${encodeURIComponent(' -c default_transaction_isolation=serializable')}`;
    const hosts = hostsOf(names(50));
    const all = await Promise.all(
      ['a', 'b', 'c'].map((host) => hosts.join(host, { db: pool(url, { types }) })),
    );
    await hosts.spreadOver('a', 'b', 'c');
    expect(all.flatMap(({ errors }) => errors)).to.deep.equal([]);
    expect((await all[0].cluster.holders())[0].token).to.equal(hosts.running.get('name0').token);
  });

  it('gives its connection back to a pool that is ended under it', async () => {
    const { db } = await hostsOf([]).join('a');
    await db.end();
    expect(db.totalCount).to.equal(0);
  });
});
