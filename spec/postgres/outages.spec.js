import { expect } from 'chai';
import { Looper, worker } from 'populator';
import { fromQuery } from 'populator/postgres';
import { dynamic, echo } from '../support/children.js';
import { afterTest, kept } from '../support/cleanup.js';
import { eventually, fakeClock, gate, watch } from '../support/waiting.js';
import { intercepted, pool, startPostgres, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { PgBouncer } from './support/pgbouncer.js';
import { Proxy } from './support/proxy.js';
import { names } from './support/records.js';

const YEAR = 365 * 86_400_000;

describe('a cluster in trouble', () => {
  const postgres = usePostgres();
  const hostsOf = (list, settings) => new LocalHosts(postgres.url, list, { lease: 2000, ...settings });
  const count = async (from) => (await postgres.server.query(`SELECT FROM ${from}`)).rowCount;
  const fillWithIdle = (db, idle) => Promise.all(names(idle).map(() => db.query('SELECT pg_sleep(0.01)')));

  async function renewed(times = 1, cluster = 'test') {
    const select = 'SELECT max(xmin::text) FROM populator_hosts WHERE cluster = $1';
    const stamp = async () => (await postgres.admin.query(select, [cluster])).rows[0].max;
    for (let seen = 0; seen < times; seen++) {
      const before = await stamp();
      await eventually(async () => (await stamp()) !== before);
    }
  }

  describe('when a synchronous standby is missing', () => {
    const WAITING = `pg_stat_activity WHERE wait_event = 'SyncRep'`;
    const restore = () => postgres.server.configure('synchronous_standby_names');
    async function loseStandby() {
      afterTest(restore);
      await postgres.server.configure('synchronous_standby_names', 'missing');
      await eventually(() => count(WAITING));
    }

    it('holds a bounded number of backends, also over new starts, and comes back', async () => {
      const hosts = hostsOf(names(2), { lease: 1000 });
      let joins = 0;
      const db = intercepted(pool(postgres.url, { max: 2 }), (text, send) => {
        joins += /(INSERT INTO|DELETE FROM) populator_hosts/.test(text);
        return send();
      });
      await hosts.join('a', { db });
      await hosts.spreadOver('a');
      await loseStandby();
      const starts = names(4, 'late').map((host) => hosts.join(host, { cluster: 'late' }).catch(() => {}));
      joins = 0;
      await eventually(() => joins >= 20);
      // Of the host, one renewal and one change of names at most. Of those that start, one join.
      expect(await count(WAITING)).to.be.within(2, 3);
      expect(hosts.running.size).to.equal(0);
      hosts.list = [];
      await restore();
      await Promise.all(starts);
      await eventually(async () => (await count(WAITING)) === 0);
      await eventually(
        async () =>
          (await postgres.admin.query(`SELECT FROM populator_hosts WHERE host = 'a' AND taking`)).rowCount,
      );
    });

    it('takes no cancelled wait for a success, whatever the session says', async () => {
      const hosts = hostsOf(['a']);
      const db = intercepted(pool(postgres.url), (text, send) => send());
      const connect = db.connect;
      db.connect = async () => {
        const client = await connect();
        await client.query('SET client_min_messages = error; SET synchronous_commit = local');
        return client;
      };
      const { errors } = await hosts.join('a', { db });
      await hosts.spreadOver('a');
      await loseStandby();
      const starts = hosts.count('start');
      await eventually(async () => {
        await postgres.admin.query(`SELECT pg_cancel_backend(pid) FROM ${WAITING}`);
        return errors.some(({ code }) => code === 'LEASE_LOST') && hosts.running.size === 0;
      });
      expect(hosts.count('start')).to.equal(starts);
      await restore();
      await hosts.spreadOver('a');
    });
  });

  describe('when connects are accepted and never answered', () => {
    it("comes back while the app's stalled connects fill the pool, and leaves those alone", async () => {
      const proxy = await Proxy.start(postgres.url);
      const db = pool(proxy.url, { max: 2 });
      const hosts = hostsOf(['a'], { lease: 1000, db });
      await hosts.join('a');
      await hosts.spreadOver('a');
      proxy.swallow();
      const queries = names(2).map(() => db.query('SELECT').catch(({ message }) => message));
      await eventually(() => hosts.running.size === 0 && proxy.accepted >= 3);
      proxy.restore();
      await hosts.spreadOver('a');
      expect(db.totalCount).to.equal(2);
      proxy.cut();
      await Promise.all(queries);
      await db.query('SELECT');
    });

    it('gets back the place of a read of fromQuery', async () => {
      const proxy = await Proxy.start(postgres.url);
      const db = pool(proxy.url, { max: 1 });
      const source = fromQuery(db, `SELECT 'a' AS name`);
      const hog = await db.connect();
      const clock = fakeClock();
      const impatience = new AbortController();
      const reading = source(undefined, impatience).catch((error) => error);
      proxy.swallowNew();
      hog.release(true);
      await eventually(() => proxy.accepted === 2);
      proxy.restore();
      impatience.abort();
      expect(await reading).to.equal(impatience.signal.reason);
      await clock.advance(5000);
      clock.restore();
      expect(await source()).to.deep.equal([{ name: 'a' }]);
    });
  });

  describe('when all open connections fall silent, and new ones work', () => {
    // The children stop 4.7 s after the last renewal: before a pass gives up, and well after a renewal does.
    const TIMING = { lease: 10_000, child: { shutdown: 4300 } };
    const atRestAndInAPass = (check) =>
      Promise.all([check('at rest', () => {}), check('in a pass', (cluster) => cluster.send('populate'))]);

    it('stops no child of a host, at rest or in a pass', () =>
      atRestAndInAPass(async (when, act) => {
        const proxy = await Proxy.start(postgres.url);
        const db = pool(proxy.url);
        const hosts = hostsOf(['a'], { ...TIMING, cluster: when, db });
        const { cluster, errors } = await hosts.join('a');
        await cluster.populate();
        await fillWithIdle(db, 9);
        await renewed(1, when);
        proxy.forget();
        act(cluster);
        await renewed(2, when);
        expect((await cluster.populate()).unchanged, when).to.equal(1);
        expect(await cluster.holders(), when).to.have.length(1);
        const losses = errors.filter(({ code }) => code === 'LEASE_LOST');
        expect([losses, hosts.count('stop')], when).to.deep.equal([[], 0]);
      }));

    it('stops none either while the app has filled the pool', () =>
      atRestAndInAPass(async (when, act) => {
        const proxy = await Proxy.start(postgres.url);
        const db = pool(proxy.url, { max: 2 });
        const hosts = hostsOf(['a'], { ...TIMING, cluster: when, db });
        const { cluster } = await hosts.join('a');
        await cluster.populate();
        const [hogs, waiting] = [[await db.connect(), await db.connect()], db.connect()];
        afterTest(async () => (hogs.forEach((hog) => hog.release(true)), (await waiting).release(true)));
        const waiter = watch(waiting);
        proxy.forget();
        act(cluster);
        // The first may have been on its way.
        await renewed(2, when);
        expect([waiter.state, hosts.count('stop')], when).to.deep.equal(['pending', 0]);
      }));

    it('fails no read of fromQuery', async () => {
      const proxy = await Proxy.start(postgres.url);
      const db = pool(proxy.url);
      const source = fromQuery(db, `SELECT 'a' AS name`);
      await Promise.all(names(8).map(() => source()));
      proxy.forget();
      expect(await source()).to.deep.equal([{ name: 'a' }]);
    });
  });

  describe("when the server's clock steps", () => {
    async function step(ms) {
      await postgres.server.stepClock(ms);
      afterTest(() => postgres.server.stepClock(-ms));
    }

    // Every `spreadOver` fails if a name ever ran on two hosts.
    for (const [direction, ms] of Object.entries({ forward: YEAR, back: -YEAR })) {
      it(`${direction}, waits for the lease of a host that is cut off, and no longer`, async () => {
        const proxy = await Proxy.start(postgres.url);
        const hosts = hostsOf(names(4));
        // Each host is timed by its own lease.
        await hosts.join('cut', { url: proxy.url, lease: 4000, child: { shutdown: 100 } });
        const { cluster } = await hosts.join('well');
        await hosts.spreadOver('cut', 'well');
        proxy.swallow();
        const cutAt = performance.now();
        await step(ms);
        await hosts.join('late');
        await eventually(() => hosts.running.size === 4 && !hosts.loads.cut);
        expect(performance.now() - cutAt).to.be.below(8000);
        expect((await cluster.holders()).map(({ host }) => host)).not.to.include('cut');
        proxy.drop();
      });
    }

    it('either way, disturbs no host that is in touch', async () => {
      const hosts = hostsOf(names(4), { lease: 600_000 });
      const [{ cluster }] = [await hosts.join('a'), await hosts.join('b')];
      await hosts.spreadOver('a', 'b');
      const records = [...hosts.records];
      for (const ms of [YEAR, -2 * YEAR]) {
        await step(ms);
        expect(await cluster.holders()).to.have.length(4);
        await cluster.populate();
        await renewed(2);
      }
      expect(hosts.records).to.deep.equal(records);
    });

    it('ends a lease that it has seen run out, for the sake of hosts that came later', async () => {
      const proxy = await Proxy.start(postgres.url);
      const hosts = hostsOf([], { lease: 600_000 });
      await hosts.join('a');
      await hosts.join('cut', { url: proxy.url, lease: 500 });
      proxy.drop();
      await step(-YEAR);
      await eventually(async () => (await postgres.admin.query('TABLE populator_hosts')).rowCount === 1);
    });

    it('takes no name from a host whose renewal gets in just before the takeover', async () => {
      const hosts = hostsOf([], { lease: 1000 });
      const session = '00000000-0000-4000-8000-000000000000';
      const claimed = gate();
      const db = intercepted(pool(postgres.url), async (text, send) => {
        if (!/INSERT INTO populator_names/.test(text)) return send();
        await postgres.admin.query(`UPDATE populator_hosts SET taking = false WHERE host = 'slow'`);
        return send().finally(claimed.open);
      });
      const { cluster } = await hosts.join('a', { db });
      await postgres.admin.query(`
        INSERT INTO populator_hosts VALUES ('${session}', 'test', 'slow', false, now());
        INSERT INTO populator_names VALUES ('test', 'a', '${session}', 1);
        UPDATE populator_clusters SET revision = revision + 1`);
      hosts.list = ['a'];
      cluster.send('populate');
      await claimed;
      expect((await postgres.admin.query('SELECT session FROM populator_names')).rows).to.deep.equal([
        { session },
      ]);
    });
  });

  describe('when its server is no longer the primary', () => {
    it('writes nothing while that is read-only by its settings, and comes back', async () => {
      const hosts = hostsOf(['a'], { lease: 1000 });
      await hosts.join('a');
      await hosts.spreadOver('a');
      afterTest(() => postgres.server.configure('default_transaction_read_only'));
      await postgres.server.configure('default_transaction_read_only', 'on');
      await eventually(() => hosts.running.size === 0);
      await postgres.server.configure('default_transaction_read_only');
      await hosts.spreadOver('a');
    });

    // It comes last, as it leaves the suite's server a standby.
    it('follows a failover whose old primary comes back as a standby, and reports a refused LISTEN once', async () => {
      const successor = await startPostgres();
      afterTest(() => successor.close());
      await postgres.admin.query(`CREATE TABLE entries AS SELECT 'a' AS name`);
      const address = await Proxy.start(postgres.url);
      const db = pool(address.url);
      const hosts = hostsOf(['a'], {
        db,
        lease: 3000,
        step: 100,
        desiredChildren: fromQuery(db, 'TABLE entries'),
      });
      await hosts.join('a');
      await hosts.spreadOver('a');

      // The address moves behind the pooler, which has connections of its own.
      const pooled = hostsOf(['a'], { cluster: 'pooled', lease: 3000 });
      await pooled.join('a', {
        url: PgBouncer.isInstalled ? (await PgBouncer.start(address.url)).url : address.url,
      });
      await pooled.spreadOver('a');

      let listens = 0;
      const counted = intercepted(pool(address.url), (text, send) =>
        send().finally(() => (listens += /^LISTEN/.test(text))),
      );
      const supervisor = await dynamic();
      const desiredChildren = fromQuery(counted, 'TABLE entries', { channel: 'entries' });
      const settings = {
        supervisor,
        desiredChildren,
        childSpec: () => worker(echo),
        step: Infinity,
        logger: false,
      };
      const looper = await kept(Looper.start(settings));
      const refusals = [];
      looper.on('populateError', ({ message }) => /LISTEN/.test(message) && refusals.push(message));

      await postgres.server.failOverTo(successor);
      listens = 0;
      await eventually(() => hosts.running.size + pooled.running.size === 0 && listens >= 2);
      await pool(postgres.url.replace(`:${postgres.server.port}/`, `:${successor.port}/`)).query(
        `INSERT INTO entries VALUES ('b')`,
      );
      hosts.list = ['a', 'b'];
      address.moveTo(successor.port);
      const movedAt = performance.now();
      await Promise.all([hosts.spreadOver('a'), pooled.spreadOver('a')]);
      expect(performance.now() - movedAt).to.be.below(6000);

      expect(refusals).to.have.length(1);
      expect(refusals[0]).to.contain('LISTEN "entries" was refused: cannot execute LISTEN during recovery');
      await eventually(
        async () =>
          (await successor.query(`SELECT FROM pg_stat_activity WHERE query LIKE 'LISTEN%'`)).rowCount,
      );
    });
  });
});
