import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { Cluster } from 'populator/postgres';
import { supervise } from '../support/children.js';
import { eventually, gate, never, quiet } from '../support/waiting.js';
import { intercepted, pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { names } from './support/records.js';

describe('the balance of a cluster', () => {
  const postgres = usePostgres();
  const hostsOf = (list, settings) => new LocalHosts(postgres.url, list, { lease: 600_000, ...settings });
  // For tests that wait for a share of the lease to pass. None of them minds if a busy machine makes it run out.
  const short = { lease: 2000 };

  it('moves no running child for a small change of the list, but does once the loads are far apart', async () => {
    const hosts = hostsOf(names(40));
    const all = [await hosts.join('a'), await hosts.join('b')];
    await hosts.spreadOver('a', 'b');
    const ofA = names(40).filter((name) => hosts.running.get(name).host === 'a');
    const remove = async (count) => {
      hosts.list = hosts.list.filter((name) => !ofA.slice(0, count).includes(name));
      for (const { cluster } of all) await cluster.populate();
    };
    await remove(4);
    expect(hosts.loads).to.deep.equal({ a: 16, b: 20 });
    await remove(20);
    await hosts.spreadOver('a', 'b');
  });

  it('tells the other hosts of a new name that is not its own to take', async () => {
    const hosts = hostsOf(names(3), { step: Infinity });
    const all = { a: await hosts.join('a'), b: await hosts.join('b') };
    await hosts.spreadOver('a', 'b');
    const fuller = hosts.loads.a === 2 ? all.a : all.b;
    hosts.list = names(4);
    expect((await fuller.cluster.populate()).started).to.deep.equal([]);
    await hosts.spreadOver('a', 'b');
  });

  it('runs each name once while hosts see different lists, and the names that only one sees too', async () => {
    const hosts = hostsOf(names(30), short);
    let lists = { a: names(20), b: names(30).slice(18).reverse() };
    const all = [];
    for (const host of ['a', 'b']) all.push(await hosts.join(host, { desiredChildren: () => lists[host] }));
    await eventually(() => hosts.running.size === 30);
    lists = { a: names(10), b: names(10) };
    for (const { cluster } of all) cluster.send('populate');
    await eventually(() => [...hosts.running.keys()].sort().join() === names(10).join());
  });

  it('gives nothing to a host that has never had a list', async () => {
    const hosts = hostsOf(names(4));
    const { cluster } = await hosts.join('a');
    await cluster.populate();
    const { errors } = await hosts.join('b', { desiredChildren: () => Promise.reject(new Error('no list')) });
    await eventually(() => errors.length > 0);
    expect((await cluster.populate()).unchanged).to.equal(4);
  });

  const obstacles = {
    'its source fails': () => ({ desiredChildren: () => Promise.reject(new Error('no list')) }),
    'its source hangs': () => ({ desiredChildren: never, timeout: Infinity }),
    'maxRemovals refuses its list': () => ({ desiredChildren: () => [], maxRemovals: 0 }),
    'owns allows it nothing': () => ({ owns: () => false, maxRemovals: 0 }),
  };
  for (const [obstacle, settings] of Object.entries(obstacles)) {
    it(`lets a host give and take names while ${obstacle}`, async () => {
      const hosts = hostsOf(names(6), short);
      const { cluster } = await hosts.join('a');
      await hosts.spreadOver('a');
      await cluster.agent.update((before) => ({ ...before, ...settings() }));
      const other = await hosts.join('b');
      await hosts.spreadOver('a', 'b');
      await other.cluster.stop();
      await hosts.spreadOver('a');
    });
  }

  it("starts the names that it takes between passes in the root's async context", async () => {
    const [storage, seen] = [new AsyncLocalStorage(), new Set()];
    const hosts = hostsOf(names(2), short);
    const other = await hosts.join('b');
    const settings = await hosts.settingsFor('a', {
      child: { onStart: () => void seen.add(storage.getStore()) },
    });
    const root = await storage.run('root', () => supervise([]));
    const cluster = await storage.run('request', () => root.startChild(Cluster.spec(settings)));
    await hosts.spreadOver('a', 'b');
    await cluster.agent.update((before) => ({ ...before, ...obstacles['its source hangs']() }));
    await other.cluster.stop();
    await hosts.spreadOver('a');
    storage.disable();
    expect([...seen]).to.deep.equal(['root']);
  });

  it('takes names over in the middle of a replacement that hangs', async () => {
    const onStart = (self, { slow }) => slow && self.stopping;
    const hosts = hostsOf(names(4), { ...short, child: { onStart, startTimeout: Infinity } });
    const [a, b] = [await hosts.join('a'), await hosts.join('b')];
    await hosts.spreadOver('a', 'b');
    const slow = names(4).find((name) => hosts.running.get(name).host === 'a');
    hosts.list = names(4).map((name) => (name === slow ? { name, slow } : name));
    a.cluster.send('populate');
    await eventually(() => hosts.running.get(slow)?.entry.slow);
    await b.cluster.stop();
    await hosts.spreadOver('a');
  });

  it('starts a name once when a pass comes in the middle of a takeover', async () => {
    const [reading, midway, goOn] = [gate(), gate(), gate()];
    let claims = 0;
    let isArmed = false;
    const db = intercepted(pool(postgres.url), async (text, send) => {
      if (isArmed && /INSERT INTO populator_names/.test(text) && ++claims === 2) await (midway.open(), goOn);
      return send();
    });
    const hosts = hostsOf(names(4100), { lease: 6000 });
    const desiredChildren = () => (isArmed ? reading : hosts.list);
    const [a, b] = [await hosts.join('a', { db, desiredChildren }), await hosts.join('b')];
    await hosts.spreadOver('a', 'b');
    await a.cluster.populate();
    const failed = [];
    a.cluster.on('populate', (report) => failed.push(...report.failed));
    isArmed = true;
    await b.cluster.stop();
    await midway;
    reading.open(hosts.list);
    await quiet();
    goOn.open();
    await hosts.spreadOver('a');
    await a.cluster.populate();
    expect(failed).to.have.length(0);
  });

  it('does not bring a removed name back from a list that is out of date', async () => {
    const hosts = hostsOf(names(6), short);
    const [a, b] = [await hosts.join('a'), await hosts.join('b')];
    await hosts.spreadOver('a', 'b');
    await b.cluster.agent.update((before) => ({ ...before, ...obstacles['its source fails']() }));
    const removed = names(6).find((name) => hosts.running.get(name).host === 'a');
    hosts.list = names(6).filter((name) => name !== removed);
    await a.cluster.populate();
    await a.cluster.stop();
    await hosts.spreadOver('b');
    expect([...hosts.running.keys()]).to.have.members(hosts.list);
  });

  it('counts maxRemovals over the whole cluster', async () => {
    const hosts = hostsOf(names(8), { maxRemovals: 4 });
    const all = [await hosts.join('a'), await hosts.join('b')];
    await hosts.spreadOver('a', 'b');
    hosts.list = [];
    for (const { cluster } of all) {
      const error = await cluster.populate().catch((refusal) => refusal);
      expect(error.message).to.contain('would stop 8 of 8');
    }
    expect(hosts.running.size).to.equal(8);
  });

  it('goes on refusing a list for maxRemovals after a lost lease, and brings the children back', async () => {
    const hosts = hostsOf(names(4), { ...short, maxRemovals: 1 });
    const { cluster } = await hosts.join('a');
    await hosts.spreadOver('a');
    hosts.list = [];
    await postgres.admin.query('DELETE FROM populator_hosts');
    await eventually(() => hosts.count('start') >= 8 && hosts.running.size === 4);
    const error = await cluster.populate().catch((refusal) => refusal);
    expect(error.message).to.contain('would stop 4 of 4');
  });

  it('does not count for maxRemovals the names that an earlier run left behind', async () => {
    const hosts = hostsOf(names(4), { maxRemovals: 1 });
    const { cluster } = await hosts.join('a');
    await hosts.spreadOver('a');
    await cluster.stop();
    hosts.list = ['new'];
    await hosts.join('b');
    await eventually(() => hosts.running.has('new'));
  });

  it('refuses an async childSpec or owns, and leaves no rejection unhandled', async () => {
    const rejecting = () => Promise.reject(new Error('boom'));
    const { cluster } = await hostsOf(['a'], { childSpec: rejecting, maxRemovals: 1 }).join('a');
    expect((await cluster.populate()).failed[0].error.message).to.contain('must not be async');
    await cluster.agent.update((before) => ({ ...before, owns: rejecting }));
    expect((await cluster.populate().catch((error) => error)).message).to.contain('must not be async');
  });

  it('keeps the name of an unlisted child that owns protects', async () => {
    const hosts = hostsOf(['a'], { owns: () => false });
    const { cluster } = await hosts.join('a');
    await cluster.populate();
    hosts.list = [];
    await cluster.populate();
    expect([hosts.running.size, (await cluster.holders()).length]).to.deep.equal([1, 1]);
  });

  it('leaves a stationary host its names, and gives it no more', async () => {
    const hosts = hostsOf(names(4));
    const { cluster } = await hosts.join('a');
    await cluster.populate();
    const setStationary = (stationary) => cluster.agent.update((before) => ({ ...before, stationary }));
    await setStationary(true);
    await eventually(
      async () => (await postgres.admin.query('SELECT FROM populator_hosts WHERE taking')).rowCount === 0,
    );
    hosts.list = names(6);
    const other = await hosts.join('b');
    await other.cluster.populate();
    expect((await cluster.populate()).stationary).to.equal(true);
    expect(hosts.loads).to.deep.equal({ a: 4, b: 2 });
    await setStationary(false);
    await hosts.spreadOver('a', 'b');
  });

  it('hands on the names of a host whose supervisor is gone', async () => {
    const hosts = hostsOf(names(4), short);
    const [a] = [await hosts.join('a'), await hosts.join('b')];
    await hosts.spreadOver('a', 'b');
    await a.supervisor.stop();
    await hosts.spreadOver('b');
  });

  it('moves the name of an abandoned child only once that has ended its work', async () => {
    const work = gate();
    const hosts = hostsOf(names(2));
    const a = await hosts.join('a', {
      child: { run: (self) => work.then(() => self.stopping), shutdown: 10 },
    });
    await a.cluster.populate();
    const abandoned = new Promise((resolve) => a.supervisor.once('abandon', resolve));
    const b = await hosts.join('b');
    await abandoned;
    for (const { cluster } of [a, b]) await cluster.populate();
    expect(hosts.loads).to.deep.equal({ a: 1 });
    work.open();
    await hosts.spreadOver('a', 'b');
  });

  it('moves the name of an abandoned child that never ends, after a lease', async () => {
    const hosts = hostsOf(names(2), short);
    await hosts.join('a', { child: { run: never, shutdown: 10 } });
    await hosts.spreadOver('a');
    await hosts.join('b');
    await hosts.spreadOver('a', 'b');
  });

  describe('when the database is told something, and the host does not hear back', () => {
    /** A pool whose next message that matches fails. It resolves `lost` to a function that sends that message. */
    function losing(pattern, { isDelivered }) {
      const lost = gate();
      let isArmed = true;
      const db = intercepted(pool(postgres.url), async (text, send) => {
        if (!isArmed || !pattern.test(text)) return send();
        isArmed = false;
        if (isDelivered) await send();
        lost.open(() => postgres.admin.query(text));
        throw new Error('cut off');
      });
      return { db, lost };
    }

    it('runs the names of a claim whose answer was lost', async () => {
      const { db } = losing(/INSERT INTO populator_names/, { isDelivered: true });
      const hosts = hostsOf(names(3));
      const { errors } = await hosts.join('a', { db });
      await hosts.spreadOver('a');
      expect(errors.map(({ code }) => code)).to.deep.equal(['DATABASE_FAILED']);
    });

    for (const [what, pattern] of [
      ['handover', /SET session = NULL/],
      ['removal', /DELETE FROM populator_names(?![^]*INSERT)/],
    ]) {
      it(`does not lose a name that it holds again to an old ${what} that arrives late`, async () => {
        const { db, lost } = losing(pattern, { isDelivered: false });
        const hosts = hostsOf(names(2));
        const { cluster } = await hosts.join('a', { db });
        await cluster.populate();
        if (what === 'removal') hosts.list = [];
        const other = await hosts.join('b');
        cluster.send('populate');
        const deliver = await lost;
        await other.cluster.stop();
        hosts.list = names(2);
        cluster.send('populate');
        await hosts.spreadOver('a');
        await deliver();
        expect(await cluster.holders()).to.have.length(2);
      });
    }
  });
});
