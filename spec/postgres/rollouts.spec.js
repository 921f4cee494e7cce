import { expect } from 'chai';
import { worker } from 'populator';
import { recordingLogger } from '../support/children.js';
import { afterTest } from '../support/cleanup.js';
import { eventually, failure, gate } from '../support/waiting.js';
import { intercepted, pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { Proxy } from './support/proxy.js';
import { names, replay } from './support/records.js';

const FOUR = [...'abcd'];
const entries = (count, version) => names(count).map((name) => ({ name, version, secret: 'hunter2' }));
const refusesBad = { onStart: (self, { version }) => version === 'bad' && Promise.reject(new Error('bad')) };
const pause = ({ cluster }, stationary) => cluster.agent.update((settings) => ({ ...settings, stationary }));

describe("a cluster's rollouts", () => {
  const postgres = usePostgres();
  let hosts, all;
  const passes = () => Promise.all(Object.values(all).map(({ cluster }) => cluster.populate()));
  const on = (version) => [...hosts.running.values()].filter(({ entry }) => entry.version === version).length;
  const startsOf = (version) =>
    hosts.records.filter(({ event, entry }) => event === 'start' && entry.version === version);
  const rowsOf = async (table) => (await postgres.admin.query(`SELECT * FROM populator_${table}`)).rows;

  async function start(labels, list, settings, settingsOf = () => ({})) {
    hosts = new LocalHosts(postgres.url, list, { lease: 600_000, child: refusesBad, ...settings });
    all = {};
    for (const label of labels) all[label] = await hosts.join(label, settingsOf(label));
    await hosts.spreadOver(...labels);
  }

  function fewestUpSince(from) {
    return Math.min(
      ...hosts.records.slice(from).map((_, i) => replay(hosts.records.slice(0, from + i + 1)).size),
    );
  }

  describe('count a group over all hosts', () => {
    const group = () => 'web';

    for (const [count, maxUnavailable, fewestUp] of [
      [4, 1, 3],
      [8, '25%', 6],
    ]) {
      it(`and have ${fewestUp} of ${count} up through a good edit and a restart`, async () => {
        await start(FOUR, entries(count, 1), { group, maxUnavailable, minUptime: 20 });
        const from = hosts.records.length;
        hosts.list = entries(count, 2);
        expect((await passes()).flatMap(({ replaced }) => replaced)).to.have.length(count);
        const restarts = await Promise.all(FOUR.map((label) => all[label].cluster.restart()));
        expect(restarts.flatMap(({ replaced }) => replaced)).to.have.length(count);
        expect(fewestUpSince(from)).to.be.at.least(fewestUp);
        await eventually(async () => (await rowsOf('rollouts')).length === 0);
      });
    }

    it('and try a bad edit on one copy, say so on the other hosts, and go on once it is mended', async () => {
      await start(FOUR, entries(4, 1), { group });
      hosts.list = entries(4, 'bad');
      await passes();
      await eventually(() => startsOf('bad').length >= 2);
      const tried = new Set(startsOf('bad').map(({ name }) => name));
      expect(tried.size).to.equal(1);
      const [name, { host }] = [...hosts.running].find(([each]) => !tried.has(each));
      await eventually(() => all[host].cluster.describe(name).waitingFor?.kind === 'group');
      expect(tried).to.include(all[host].cluster.describe(name).waitingFor.name);
      expect(JSON.stringify([await rowsOf('rollouts'), await rowsOf('entries')])).not.to.match(/hunter2|web/);
      hosts.list = entries(4, 2);
      await passes();
      await eventually(() => on(2) === 4);
    });

    const withoutList = {
      'is paused': { stationary: true },
      'cannot read its list': { desiredChildren: () => Promise.reject(new Error('no list')) },
    };
    for (const [how, changes] of Object.entries(withoutList)) {
      it(`and go on once it is mended, though the host that tried it ${how}`, async () => {
        await start([...'abc'], entries(3, 1), { group });
        hosts.list = entries(3, 'bad');
        await passes();
        const { cluster } = all[startsOf('bad')[0].host];
        await cluster.agent.update((settings) => ({ ...settings, ...changes }));
        hosts.list = entries(3, 2);
        await passes().catch(() => {});
        await eventually(() => on(2) === 2 && on(1) === 1);
      });
    }

    it('and go on once the lease of a host that was in the middle of one is over', async () => {
      const [proxy, begun] = [await Proxy.start(postgres.url), gate()];
      const stuck = {
        onStart: (self, { version }) => version === 2 && (begun.open(), self.stopping),
        shutdown: 10,
      };
      await start(
        ['a', 'cut'],
        entries(2, 1),
        { group },
        (label) => label === 'cut' && { url: proxy.url, lease: 2000, child: stuck },
      );
      hosts.list = entries(2, 2);
      all.cut.cluster.send('populate');
      await begun;
      proxy.drop();
      const from = hosts.records.length;
      await all.a.cluster.populate();
      await eventually(() => on(2) === 2 && hosts.loads.a === 2);
      expect(hosts.records[from]).to.include({ event: 'stop', host: 'cut' });
    });
  });

  describe('after a bad edit was rolled back', () => {
    async function rolledBack(settings, settingsOf) {
      await start(FOUR, entries(40, 1), settings, settingsOf);
      hosts.list = entries(40, 'bad');
      await passes();
    }

    it('keep all 40 healthy through a restart of each host, with storeEntries', async () => {
      await rolledBack({ storeEntries: true });
      for (const label of FOUR) {
        await all[label].cluster.stop();
        all[label] = await hosts.join(label);
        await eventually(() => on(1) === 40 && hosts.loads[label] === 10);
      }
      hosts.list = entries(39, 2);
      await passes();
      await eventually(async () => on(2) === 39 && (await rowsOf('entries')).length === 39);
    });

    it('keep all 40 healthy through an outage longer than the lease, with no option', async () => {
      const proxy = await Proxy.start(postgres.url);
      await rolledBack({ lease: 3000, url: proxy.url });
      proxy.drop();
      await eventually(() => hosts.running.size === 0);
      // By now every lease has run out in the database too.
      await eventually(
        async () =>
          (await postgres.admin.query('SELECT FROM populator_hosts WHERE expires_at > now()')).rowCount === 0,
      );
      proxy.restore();
      await eventually(() => on(1) === 40);
      expect(await rowsOf('entries')).to.deep.equal([]);
    });

    it('keep all 40 for their hosts through an outage, if those were paused', async () => {
      const proxy = await Proxy.start(postgres.url);
      await rolledBack({ lease: 3000, url: proxy.url });
      const sessions = (await rowsOf('hosts')).map(({ session }) => session);
      for (const label of FOUR) await pause(all[label], true);
      proxy.drop();
      await eventually(() => hosts.running.size === 0);
      proxy.restore();
      await eventually(
        async () => !(await rowsOf('hosts')).some(({ session }) => sessions.includes(session)),
      );
      for (const label of FOUR) await pause(all[label], false);
      await eventually(() => on(1) === 40);
    });

    it('go back to the old version, though the lease fell due just before that', async () => {
      const stallsOnce = (self, entry) => {
        if (startsOf('bad').length === 1) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100);
        return refusesBad.onStart(self, entry);
      };
      await start(['a'], entries(1, 1), {
        lease: 1000,
        child: { onStart: (self, entry) => entry.version === 'bad' && stallsOnce(self, entry) },
      });
      hosts.list = entries(1, 'bad');
      await passes().catch(() => {});
      await eventually(() => on(1) === 1 && startsOf(1).length > 1);
    });

    it('move no name to a new host until it is mended, and log a move that cannot be helped', async () => {
      const logger = recordingLogger();
      await rolledBack({}, (label) => label === 'a' && { logger });
      all.e = await hosts.join('e');
      for (let round = 0; round < 4; round++) await passes();
      expect(hosts.loads).not.to.have.property('e');
      await all.a.cluster.stop();
      delete all.a;
      await eventually(() =>
        logger.reports.some(({ err }) => /^("name\d+", ){9}"name\d+"\.$/.test(err?.message)),
      );
      hosts.list = entries(40, 2);
      await passes();
      await passes();
      await hosts.spreadOver(...'bcde');
    });
  });

  describe('with storeEntries', () => {
    const unusable = {
      unreadable: { desiredChildren: () => Promise.reject(new Error('no list')) },
      refused: { desiredChildren: () => [], maxRemovals: 1 },
    };
    for (const [what, settings] of Object.entries(unusable)) {
      it(`start what ran last on a new host whose list is ${what}`, async () => {
        const list = [
          { name: 'a', since: new Date(5), size: 7n, key: Buffer.from('k') },
          { name: '__proto__' },
          'bare',
        ];
        await start(['old'], list, { storeEntries: true });
        await all.old.cluster.stop();
        await hosts.join('new', settings);
        await hosts.spreadOver('new');
        expect([...hosts.running.values()].map(({ entry }) => entry)).to.have.deep.members(list);
      });
    }

    it('start what ran last, and not what an outdated list says', async () => {
      await start(['a', 'b'], entries(4, 1), { storeEntries: true, lease: 4000 });
      await all.b.cluster.agent.update((settings) => ({ ...settings, ...unusable.unreadable }));
      await failure(all.b.cluster.populate(), 'SOURCE_FAILED');
      hosts.list = entries(4, 2);
      await all.a.cluster.populate();
      await all.a.cluster.stop();
      await hosts.spreadOver('b');
      expect([on(1), on(2)]).to.deep.equal([2, 2]);
    });

    it('keep no entry of a job that is over', async () => {
      await start(['a'], entries(2, 1), {
        storeEntries: true,
        rerun: false,
        child: { restart: 'transient' },
      });
      await eventually(async () => (await rowsOf('entries')).length === 2);
      hosts.selves.get('name0').exit();
      await eventually(async () => (await rowsOf('entries')).map(({ name }) => name).join() === 'name1');
    });

    it('run an entry that cannot be stored, and say so without its contents', async () => {
      const logger = recordingLogger();
      await start(['a'], [{ name: 'x', sign: () => 'hunter2' }, 'y'], { storeEntries: true, logger });
      await eventually(async () => (await rowsOf('entries')).length === 1);
      expect(logger.reports.map(({ err }) => err.message).join())
        .to.include('"x" has no stored version')
        .and.not.include('hunter2');
    });
  });

  describe('hand each name over as soon as its own child has stopped', () => {
    let slow, stopping;
    const child = { onStop: (name) => ((slow ??= name) === name ? stopping : undefined) };
    beforeEach(() => ([slow, stopping] = [undefined, gate()]));

    it('in a join', async () => {
      await start(['a'], names(20), { child });
      await hosts.join('b');
      await eventually(() => hosts.loads.b === 9);
      stopping.open();
      await hosts.spreadOver('a', 'b');
    });

    it('in a clean stop', async () => {
      await start(['a', 'b'], names(20), { child: { onStop: (name) => slow === name && stopping } });
      [slow] = [...hosts.running].find(([, { host }]) => host === 'a');
      all.a.cluster.stop();
      await eventually(() => hosts.loads.b === 19);
      stopping.open();
      await hosts.spreadOver('b');
    });
  });

  describe('give a name back', () => {
    const broken = { onStart: () => Promise.reject(new Error('no disk')), backoff: { min: 10 } };

    it('from hosts where nothing can start, which then take no share', async () => {
      await start([...'abc'], names(40));
      for (const label of ['x', 'y']) await hosts.join(label, { child: broken });
      const isRestored = async () => {
        const takers = (await rowsOf('hosts')).filter(({ taking }) => taking).map(({ host }) => host);
        return hosts.records.some(({ host }) => host > 'c') && !takers.some((host) => host > 'c');
      };
      await eventually(isRestored);
      await hosts.spreadOver(...'abc');
      await eventually(async () => (await rowsOf('failures')).length === 0);
    });

    it('from a host where it crashes just after each start', async () => {
      await start(['a'], names(4));
      let lives = 0;
      const run = () => Promise.reject(new Error(`no disk in life ${++lives}`));
      await hosts.join('x', { childSpec: () => worker(run, [], { backoff: { min: 10 } }) });
      await eventually(() => lives > 0);
      await hosts.spreadOver('a');
    });

    it('but not one that fails everywhere', async () => {
      const child = {
        onStart: (self, name) => name === 'bad' && broken.onStart(),
        backoff: { min: 10, max: 50 },
      };
      hosts = new LocalHosts(postgres.url, ['bad'], { lease: 600_000, child });
      const first = await hosts.join('a');
      await eventually(async () => hosts.count('start') > 0 && (await rowsOf('failures')).length === 1);
      for (const label of 'bcd') await hosts.join(label);
      await first.cluster.stop();
      const elsewhere = () => hosts.records.filter(({ event, host }) => event === 'start' && host !== 'a');
      await eventually(() => elsewhere().length >= 30);
      expect(new Set(elsewhere().map(({ token }) => token)).size).to.equal(1);
    });
  });

  describe('with joinDelay', () => {
    it('move nothing to a host that dies young, and do move to one that lasts', async () => {
      await start(['a'], names(4));
      const proxy = await Proxy.start(postgres.url);
      const young = await hosts.join('young', { url: proxy.url, joinDelay: 1500, lease: 2500 });
      await young.cluster.populate();
      proxy.drop();
      await eventually(async () => (await rowsOf('hosts')).length === 1);
      expect(hosts.count('stop')).to.equal(0);
      await hosts.join('b', { joinDelay: 300 });
      await hosts.spreadOver('a', 'b');
    });

    it('give the names of a host that died to an older host, and none to its successor', async () => {
      const proxy = await Proxy.start(postgres.url);
      await start(['a', 'x'], names(8), { lease: 4000 }, (label) => label === 'x' && { url: proxy.url });
      proxy.drop();
      await hosts.join('successor', { joinDelay: 3_600_000 });
      await hosts.spreadOver('a');
    });

    it('keep no free name waiting', async () => {
      await start(['a'], names(2), { joinDelay: 3_600_000 });
      all.b = await hosts.join('b');
      await all.b.cluster.populate();
      hosts.list = names(4);
      await passes();
      await hosts.spreadOver('a', 'b');
      expect(hosts.count('stop')).to.equal(0);
      await failure(hosts.join('c', { joinDelay: -1 }), 'INVALID_OPTION');
    });
  });

  it('read no list again for a name that it has, and of the names only that one', async () => {
    const [reads, answers] = [{ a: 0, b: 0, c: 0 }, []];
    const counting = (label) => ({
      desiredChildren: () => (reads[label]++, hosts.list),
      db: intercepted(pool(postgres.url), async (text, send) => {
        const results = await send();
        answers.push(JSON.stringify([results].flat().map(({ rows }) => rows)));
        return results;
      }),
    });
    await start([...'abc'], names(300), { step: Infinity }, counting);
    await hosts.join('client', { clientOnly: true, childSpec: undefined, db: counting('client').db });
    const renewals = (count, from = answers.length) => eventually(() => answers.length >= from + count * 4);
    await renewals(3);
    Object.assign(reads, { a: 0, b: 0, c: 0 });
    answers.length = 0;
    hosts.list = names(301);
    await passes();
    await hosts.spreadOver(...'abc');
    await renewals(4);
    expect([reads, [...new Set(answers.join().match(/name\d+/g))]]).to.deep.equal([
      { a: 1, b: 1, c: 1 },
      ['name300'],
    ]);
  });

  it('run as released where a trigger forbids new tables', async () => {
    const logger = recordingLogger();
    hosts = new LocalHosts(postgres.url, ['a'], { lease: 600_000 });
    await (await hosts.join('creator')).cluster.stop();
    await postgres.admin.query(`DROP TABLE IF EXISTS populator_changes;
      CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'use a migration'; END $$;
      CREATE EVENT TRIGGER refuse ON ddl_command_start EXECUTE FUNCTION refuse()`);
    afterTest(() => postgres.admin.query('DROP EVENT TRIGGER refuse'));
    const { cluster } = await hosts.join('a', { logger });
    await cluster.populate();
    await hosts.spreadOver('a');
    expect(logger.reports.map(({ err }) => err.message).join()).to.include('CREATE TABLE');
  });

  it('run as released where the role may not add tables, log the SQL once, and use the tables once it is run', async () => {
    const { admin, url, server } = postgres;
    const logger = recordingLogger();
    hosts = new LocalHosts(url, entries(2, 1), { lease: 600_000, group: () => 'web' });
    await (await hosts.join('creator')).cluster.stop();
    await admin.query(`CREATE ROLE limited LOGIN PASSWORD '${server.password}';
      GRANT ALL ON populator_format, populator_clusters, populator_hosts, populator_names TO limited;
      DO $$ BEGIN EXECUTE format('GRANT USAGE ON SCHEMA %I TO limited', current_schema); END $$`);
    const settings = { url: url.replace('//postgres:', '//limited:'), logger };
    const refusal = await failure(
      hosts.join('a', { ...settings, logger: false, storeEntries: true }),
      'START_FAILED',
    );
    expect(refusal.message).to.match(/storeEntries needs tables[^]*CREATE TABLE/);
    const { cluster } = await hosts.join('a', settings);
    await cluster.populate();
    hosts.list = entries(2, 2);
    expect((await cluster.populate()).replaced).to.have.length(2);
    expect(logger.reports).to.have.length(1);

    await admin.query(logger.reports[0].err.message.replace(/^.*\n/, ''));
    hosts.list = entries(3, 2);
    await cluster.populate();
    expect((await rowsOf('changes')).map((row) => row.names[0].names)).to.deep.equal([['name2']]);
  });
});
