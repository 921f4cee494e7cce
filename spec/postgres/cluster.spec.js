import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { expect } from 'chai';
import pg from 'pg';
import { DynamicSupervisor, PartitionSupervisor, Registry, thread, worker } from 'populator';
import { Cluster } from 'populator/postgres';
import { dynamic, echo, recordingLogger, supervise } from '../support/children.js';
import { kept, scratchFolder } from '../support/cleanup.js';
import { eventually, failure, gate, never } from '../support/waiting.js';
import { pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { names } from './support/records.js';

describe('Cluster', () => {
  const postgres = usePostgres();
  // No lease runs out within a test, so a name moves only when it is handed over.
  const hostsOf = (list, settings) => new LocalHosts(postgres.url, list, { lease: 600_000, ...settings });

  describe('as a looper', () => {
    it('reports what a pass stopped, replaced and started', async () => {
      const hosts = hostsOf([{ name: 'a' }, { name: 'b', size: 1 }, { name: 'c' }]);
      const { cluster } = await hosts.join('one');
      expect((await cluster.populate()).started).to.deep.equal(['a', 'b', 'c']);
      hosts.list = [{ name: 'b', size: 2 }, { name: 'c' }, { name: 'd' }];
      expect(await cluster.populate()).to.deep.equal({
        stationary: false,
        started: ['d'],
        stopped: ['a'],
        replaced: ['b'],
        restarted: [],
        unchanged: 1,
        failed: [],
      });
    });

    it('has the status and the restart of a looper, for the names that this host holds', async () => {
      const hosts = hostsOf(names(4));
      const [{ cluster }] = [await hosts.join('one'), await hosts.join('two')];
      await hosts.spreadOver('one', 'two');
      const own = (await cluster.holders()).filter(({ host }) => host === 'one').map(({ name }) => name);
      expect(cluster.status()).to.have.deep.members(own.map((name) => ({ name, state: 'running' })));
      expect((await cluster.restart()).replaced).to.have.members(own);
    });

    it('spares the rest of a group, and refills from its last good list', async () => {
      const hosts = hostsOf(names(3).map((name) => ({ name })));
      const registry = new Registry();
      await supervise([DynamicSupervisor.spec({ name: 'pool' })], { registry });
      const child = { onStart: (self, { isBad }) => isBad && Promise.reject(new Error('no')) };
      const { cluster } = await hosts.join('one', {
        supervisor: 'pool',
        registry,
        group: () => 'all',
        child,
      });
      await cluster.populate();
      hosts.list = names(3).map((name) => ({ name, isBad: true }));
      expect((await cluster.populate()).deferred).to.have.length(2);
      hosts.list = undefined;
      await registry.whereis('pool').kill();
      await eventually(() => registry.whereis('pool')?.countChildren().active === 3);
    });

    it('stops both versions of a name that overlap, when it leaves', async () => {
      const selves = [];
      const childSpec = () => worker({ start: (self) => void selves.push(self) }, { overlap: true });
      const hosts = hostsOf([{ name: 'a' }]);
      const { cluster } = await hosts.join('one', { childSpec, minUptime: 600_000 });
      await cluster.populate();
      hosts.list = [{ name: 'a', v: 2 }];
      cluster.send('populate');
      await eventually(() => selves.length === 2);
      expect(selves.map(({ pid }) => pid.alive)).to.deep.equal([true, true]);
      await cluster.stop();
      expect(selves.map(({ pid }) => pid.alive)).to.deep.equal([false, false]);
    });

    it('passes key, version and opts on', async () => {
      const seen = [];
      const hosts = hostsOf([{ id: 7, note: 'old' }], {
        opts: 'opts',
        key: ({ id }) => id,
        version: ({ id }) => id,
        childSpec: (...args) => seen.push(args) && worker(echo),
      });
      const { cluster } = await hosts.join('one');
      await cluster.populate();
      hosts.list = [{ id: 7, note: 'new' }];
      expect((await cluster.populate()).unchanged).to.equal(1);
      const [{ name, token }] = await cluster.holders();
      expect(name).to.equal('7');
      expect(seen).to.deep.equal([[{ id: 7, note: 'old' }, 'opts', { token }]]);
    });

    it('refills a supervisor that restarts, and follows a resize', async () => {
      const hosts = hostsOf(names(6));
      const registry = new Registry();
      const settings = await hosts.settingsFor('one', { registry, supervisor: 'pool' });
      await supervise([PartitionSupervisor.spec({ name: 'pool', partitions: 2 }), Cluster.spec(settings)], {
        registry,
      });
      await hosts.spreadOver('one');
      await registry.whereis('pool').stop();
      await eventually(() => hosts.count('start') === 12);
      await registry.whereis('pool').resize(1);
      await eventually(() => registry.whereis('pool').countChildren(0).active === 6);
      expect(hosts.running.size).to.equal(6);
    });

    it('runs children in the threads of partitions, and stops them with itself', async () => {
      const supervisor = await kept(
        PartitionSupervisor.start({ partitions: 2, threads: true, registry: new Registry(), logger: false }),
      );
      const module = join(scratchFolder(), 'token.mjs');
      writeFileSync(module, 'export const start = (self, token) => token, handle = (self) => self.state;');
      const childSpec = (name, opts, { token }) => thread(module, [token]);
      const { cluster } = await hostsOf(names(4)).join('one', { supervisor, childSpec });
      expect((await cluster.populate()).started).to.deep.equal(names(4));
      expect(await supervisor.whichChildren()[0].pid.call('token')).to.equal(
        (await cluster.holders())[0].token,
      );
      await cluster.stop();
      expect(supervisor.whichChildren()).to.deep.equal([]);
    });

    it('moves its children when its settings name another supervisor', async () => {
      const hosts = hostsOf(names(3), { register: false });
      const { cluster, supervisor } = await hosts.join('one');
      await cluster.populate();
      const other = await dynamic();
      await cluster.agent.update((settings) => ({ ...settings, supervisor: other }));
      await cluster.populate();
      expect([supervisor, other].map((each) => each.countChildren().active)).to.deep.equal([0, 3]);
      expect(hosts.running.size).to.equal(3);
    });

    it('stops a child of a listed name that it did not start, whatever owns says', async () => {
      const hosts = hostsOf(['a'], { owns: () => false });
      await (await hosts.join('one')).cluster.populate();
      const supervisor = await dynamic({ registry: new Registry() });
      const [twin, bystander] = await Promise.all(
        ['a', 'other'].map((name) => supervisor.startChild(worker(echo, { name }))),
      );
      const { cluster } = await hosts.join('two', { supervisor });
      expect((await cluster.populate()).stopped).to.deep.equal(['a']);
      expect([twin.alive, bystander.alive]).to.deep.equal([false, true]);
    });
  });

  describe('holders and tokens', () => {
    it('tells who holds what in the whole cluster, and nothing of another cluster', async () => {
      const hosts = hostsOf(names(4));
      const { cluster } = await hosts.join('one');
      await hosts.join('two');
      const elsewhere = hostsOf(names(4), { cluster: 'other' });
      await elsewhere.join('three');
      await Promise.all([hosts.spreadOver('one', 'two'), elsewhere.spreadOver('three')]);
      const { running } = hosts;
      expect(await cluster.holders()).to.deep.equal(
        names(4).map((name) => ({ name, host: running.get(name).host, token: running.get(name).token })),
      );
      expect(cluster.host).to.equal('one');
    });

    it('keeps the token through a restart and a replacement, and raises it after a removal', async () => {
      const hosts = hostsOf([{ name: 'a', size: 1 }]);
      const { cluster } = await hosts.join('one');
      await cluster.populate();
      hosts.selves.get('a').crash(new Error('broke'));
      await eventually(() => hosts.count('start') === 2);
      for (const list of [[{ name: 'a', size: 2 }], [], [{ name: 'a' }]]) {
        hosts.list = list;
        await cluster.populate();
        expect((await postgres.admin.query('SELECT FROM populator_names')).rowCount).to.equal(list.length);
      }
      const [first, ...later] = hosts.records
        .filter(({ event }) => event === 'start')
        .map(({ token }) => token);
      expect(later.map((token) => Math.sign(token - first))).to.deep.equal([0, 0, 1]);
    });

    it('takes names, hosts and cluster names as data', async () => {
      const nasty = [
        `'); DROP TABLE populator_names; --`,
        '\\',
        '$1',
        '"',
        'NULL',
        '__proto__',
        'é😀\n',
        '{a,b}',
      ];
      const hosts = hostsOf(nasty, { cluster: nasty.join('') });
      const { cluster } = await hosts.join(nasty[0]);
      await hosts.join(nasty[1]);
      await hosts.spreadOver(nasty[0], nasty[1]);
      expect((await cluster.holders()).map(({ name }) => name)).to.have.members(nasty);
    });

    it('fails just the names that PostgreSQL cannot store', async () => {
      const unfit = ['nul\0', 'half\ud83d', 'x'.repeat(2001)];
      const { cluster } = await hostsOf([...unfit, 'fine']).join('one');
      const { started, failed } = await cluster.populate();
      expect(started).to.deep.equal(['fine']);
      expect(failed.map(({ name }) => name)).to.deep.equal(unfit);
      expect(failed[0].error.message).to.contain('cannot store the name "nul\\u0000"');
    });
  });

  describe('when it ends while its supervisor lives on', () => {
    it('gives a name up only once the child has stopped', async () => {
      const stopping = gate();
      const hosts = hostsOf(['a']);
      const { cluster, supervisor } = await hosts.join('one', { child: { onStop: () => stopping } });
      await cluster.populate();
      const other = (await hosts.join('two')).cluster;
      const exited = cluster.stop();
      await other.populate();
      expect((await other.holders())[0].host).to.equal('one');
      stopping.open();
      expect(await exited).to.deep.equal({ reason: 'shutdown' });
      expect(supervisor.whichChildren()).to.deep.equal([]);
      await hosts.spreadOver('two');
    });

    it('takes its children down when it is killed, and its successor starts them with new tokens', async () => {
      const hosts = hostsOf(['a', 'b'], { child: { run: (self) => self.stopping.then(() => sleep(20)) } });
      const registry = new Registry();
      const db = pool(postgres.url, { max: 2 });
      const settings = await hosts.settingsFor('one', { registry, db, supervisor: 'pool', name: 'cluster' });
      await supervise([DynamicSupervisor.spec({ name: 'pool' }), Cluster.spec(settings)], { registry });
      await hosts.spreadOver('one');
      const [{ token }] = hosts.records;
      const child = registry.whereis('a');
      await registry.whereis('cluster').kill();
      expect(child.alive).to.equal(false);
      await eventually(() => hosts.count('start') === 4);
      expect(hosts.running.get('a').token).to.be.above(token);
    });

    it('stops its children after maxLoops', async () => {
      const hosts = hostsOf(['a'], { maxLoops: 1 });
      const { cluster } = await hosts.join('one');
      expect(await cluster.exited).to.deep.equal({ reason: 'normal' });
      expect(hosts.records.map(({ event }) => event)).to.deep.equal(['start', 'stop']);
    });

    it('keeps back the name of an abandoned child, and hands the others over', async () => {
      const hosts = hostsOf(['stubborn', 'willing']);
      const run = (self) => (self.name === 'stubborn' ? never() : self.stopping);
      const { cluster } = await hosts.join('one', { child: { run, shutdown: 10 } });
      await cluster.populate();
      await cluster.stop();
      const { cluster: other } = await hosts.join('two');
      expect((await other.populate()).started).to.deep.equal(['willing']);
    });

    it('can be stopped while it joins', async () => {
      const db = { on() {}, connect: never };
      const supervisor = await dynamic();
      const starting = supervisor.startChild(Cluster.spec(await hostsOf([]).settingsFor('one', { db })));
      await Promise.all([failure(starting, 'START_FAILED'), supervisor.stop()]);
    });
  });

  describe('its options', () => {
    const start = async (settings) => kept(Cluster.start(await hostsOf([]).settingsFor('one', settings)));

    it('are checked where they are given', async () => {
      const cases = [
        [{ cluster: undefined }, 'cluster is required'],
        [{ cluster: 'a\0' }, 'with no NUL'],
        [{ lease: 15 }, 'lease must be milliseconds, from 200'],
        [{ lease: Infinity }, 'not Infinity'],
        [{ leas: 1000 }, 'Did you mean lease?'],
        [{ db: new pg.Client() }, 'it is a single Client'],
        [{ db: pool(postgres.url, { max: 1 }) }, "the pool's max must be at least 2, not 1"],
      ];
      for (const [settings, text] of cases) {
        expect((await failure(start(settings), 'INVALID_OPTION')).message).to.contain(text);
      }
    });

    it('refuse a shutdown that could outlast the lease, and fit one that was left out', async () => {
      const shutdowns = { none: undefined, half: 4000, over: 4001, usual: 5000, endless: Infinity };
      const childSpec = (name) => worker(echo, { shutdown: shutdowns[name] });
      const { cluster } = await hostsOf(Object.keys(shutdowns)).join('one', { lease: 8000, childSpec });
      const { started, failed } = await cluster.populate();
      expect(started).to.deep.equal(['none', 'half']);
      expect(failed.map(({ error }) => error.code)).to.deep.equal(Array(3).fill('INVALID_OPTION'));
      expect(failed[0].error.message).to.match(
        /4001 ms could outlast the lease of 8000 ms.*shutdown 4000 or less/,
      );
    });

    it('never show a password', async () => {
      const logger = recordingLogger();
      const urlWith = (password) => postgres.url.replace(postgres.server.password, password);
      const url = urlWith('s3cret');
      const errors = [
        await failure(start({ db: url, logger }), 'START_FAILED'),
        await failure(start({ db: { connectionString: url }, logger }), 'START_FAILED'),
        await failure(start({ connectionString: url }), 'INVALID_OPTION'),
        await failure(Cluster.start(url), 'INVALID_OPTION'),
        await failure(start({ url, logger }), 'START_FAILED'),
        await failure(start({ url: urlWith('s3cret/#'), logger }), 'START_FAILED'),
        await failure(start({ db: urlWith('1/s3cret') }), 'INVALID_OPTION'),
        await failure(start({ db: { connectionString: urlWith('s3cret/#') } }), 'INVALID_OPTION'),
        await failure(start({ db: 'host=127.0.0.1 password=s3cret' }), 'INVALID_OPTION'),
        await failure(start({ db: urlWith('s3cret').replace(/:\d+\//, ':port/'), logger }), 'START_FAILED'),
      ];
      expect(errors[4].message).to.contain('password authentication failed');
      expect(errors[5].message).to.contain('not a valid URL');
      expect(inspect([errors, logger.reports], { depth: 10, showHidden: true })).not.to.contain('s3cret');
    });
  });
});
