import { createSecretKey, generateKeyPairSync } from 'node:crypto';
import { expect } from 'chai';
import { ignore, Looper, PartitionSupervisor, Supervisor, whereis, worker } from 'populator';
import { dynamic, statuses, supervise } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';
import { entries, Fleet, states } from './fleet.js';

const group = () => 'all';
const namesOf = (failed) => failed.map(({ name }) => name);
let clock, supervisor;

describe('a rollout', () => {
  beforeEach(async () => ([clock, supervisor] = [fakeClock(), await dynamic()]));

  async function filled(count, settings, more) {
    const fleet = new Fleet(supervisor, entries(count, 1, more), settings);
    await fleet.run();
    fleet.log.length = 0;
    return fleet;
  }

  describe('while every start fails', () => {
    for (const backoff of [false, true, { maxAttempts: 1 }]) {
      it(`takes down one child, and goes on once it is back, with backoff ${JSON.stringify(backoff)}`, async () => {
        const more = { options: { backoff } };
        const fleet = new Fleet(supervisor, entries(10, 1, more));
        const looper = await fleet.loop();
        fleet.refuse(1, 2);
        fleet.list = entries(10, 2, more);
        const { failed, deferred } = await looper.populate();
        expect([namesOf(failed), deferred.length]).to.deep.equal([['w0'], 9]);
        expect(looper.describe('w5').waitingFor).to.deep.equal({ kind: 'maxUnavailable', name: 'w0' });
        await clock.advance(20_000);
        expect([fleet.fewestUp, supervisor.alive]).to.deep.equal([9, true]);

        fleet.refuse();
        await clock.advance(60_000);
        expect([fleet.versions, fleet.fewestUp]).to.deep.equal([{ 2: 10 }, 9]);
      });
    }

    it('keeps to maxUnavailable when the old version starts, but does not last either', async () => {
      const fleet = new Fleet(supervisor, entries(10, 1, { options: { backoff: true } }), {
        minUptime: 1000,
      });
      const looper = await fleet.loop();
      fleet.onStart = (entry, self) =>
        void self.sleep(50).then(
          () => self.crash(new Error('boom')),
          () => {},
        );
      fleet.list = entries(10, 2, { options: { backoff: true } });
      looper.send('populate');
      await clock.advance(60_000);
      // The second goes in the moment in which the first seems to be back.
      expect(fleet.fewestUp).to.equal(8);
    });

    it('retries an old version that did not come back, with no further pass', async () => {
      const fleet = await filled(1);
      fleet.refuse(1, 2);
      await fleet.run(entries(1, 2));
      fleet.refuse(2);
      await clock.advance(200);
      expect(fleet.versions).to.deep.equal({ 1: 1 });
    });

    it('may always replace a child that is down already', async () => {
      const fleet = await filled(3, { group });
      fleet.refuse(1, 2);
      await fleet.run(entries(3, 2));
      expect((await fleet.run(entries(3, 3))).replaced).to.deep.equal(['w0', 'w1', 'w2']);
      expect(fleet.fewestUp).to.equal(2);
    });
  });

  describe('of a group', () => {
    it('tries a bad version on one child only, and goes on once that takes it', async () => {
      const fleet = new Fleet(supervisor, entries(20, 1), { group });
      const looper = await fleet.loop();
      fleet.refuse(2);
      fleet.list = entries(20, 2);
      looper.send('populate');
      await clock.advance(4000);
      expect([fleet.count(/^stop/), fleet.count(/^stop w0 /)]).to.deep.equal([3, 3]);
      const [first, second] = looper.status();
      expect(first)
        .to.include({ state: 'failed', retryIn: 3000 })
        .and.nested.include({ 'error.code': 'START_FAILED' });
      expect(second).to.deep.equal({ name: 'w1', state: 'deferred' });
      expect((await fleet.plan(fleet.list)).deferred).to.have.length(20);

      fleet.refuse();
      await clock.advance(3000);
      expect([fleet.versions, new Set(states(looper))]).to.deep.equal([{ 2: 20 }, new Set(['running'])]);
    });

    for (const [what, first] of Object.entries({ changes: entries(1, 3), leaves: [] })) {
      it(`goes on when the entry that failed ${what}`, async () => {
        const fleet = await filled(3, { group });
        fleet.onStart = ({ name, version }) =>
          name === 'w0' && version === 2 && Promise.reject(new Error('no'));
        expect((await fleet.run(entries(3, 2))).deferred).to.deep.equal(['w1', 'w2']);
        const report = await fleet.run([...first, ...entries(3, 2).slice(1)]);
        expect(report.replaced).to.include.members(['w1', 'w2']);
        expect(report).not.to.have.property('deferred');
      });
    }

    it('retries on one child only, though others got the bad version while they were down', async () => {
      const fleet = new Fleet(supervisor, entries(4, 1, { options: { backoff: { min: 5000 } } }), { group });
      const looper = await fleet.loop();
      fleet.refuse(2);
      fleet.list = entries(4, 2, { options: { backoff: { min: 5000 } } });
      await looper.populate();
      for (const name of ['w1', 'w2']) fleet.crash(name);
      await clock.advance(1500);
      expect(fleet.count(/^start w[12] v2/)).to.equal(2);
      fleet.log.length = 0;
      await clock.advance(60_000);
      expect(new Set(fleet.log)).to.deep.equal(new Set(['stop w0 v1', 'start w0 v2', 'start w0 v1']));
      fleet.refuse();
      await clock.advance(looper.describe('w0').retryIn + 1);
      expect(fleet.versions).to.deep.equal({ 2: 4 });
    });

    it('does not wait for another group, nor do its new entries', async () => {
      const fleet = await filled(4, { group: ({ name }) => name.at(-1) % 2 });
      fleet.onStart = ({ name }) => name === 'w0' && never();
      fleet.run(entries(6, 2)).catch(() => {});
      await quiet();
      expect(fleet.log.filter((line) => line.startsWith('start'))).to.deep.equal(
        ['w0', 'w1', 'w3', 'w5'].map((name) => `start ${name} v2`),
      );
    });

    it('is refused whole if group or resources throws, or gives what is no label', async () => {
      const fleet = await filled(1);
      for (const more of [{ group: () => ({}) }, { group: async () => 1 }, { resources: () => 80 }]) {
        await failure(fleet.run(entries(1, 2), more), 'INVALID_DESIRED');
      }
      expect(fleet.log).to.deep.equal([]);
    });
  });

  describe('and a newer list', () => {
    for (const how of ['populate', 'the clock', 'Populator.run']) {
      it(`ends when the edit is undone, as found by ${how}`, async () => {
        const fleet = new Fleet(supervisor, entries(20, 1), { minUptime: 1000 });
        const looper = await fleet.loop({ step: how === 'the clock' ? 300 : 30_000 });
        const pass = () => (how === 'Populator.run' ? fleet.run() : looper.populate());
        fleet.list = entries(20, 2);
        const first = watch(pass());
        await clock.advance(2100);
        fleet.list = entries(20, 1);
        if (how !== 'the clock') pass();
        await clock.advance(10_000);
        expect([fleet.count(/^start .* v2/), fleet.versions, fleet.fewestUp]).to.deep.equal([
          3,
          { 1: 20 },
          19,
        ]);
        expect([first.value.replaced.length, first.value.deferred.length]).to.deep.equal([3, 17]);
      });
    }

    it('goes on under the same list, and a later caller waits for its end', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1), { minUptime: 1000 });
      const looper = await fleet.loop({ step: 100 });
      fleet.list = entries(3, 2);
      const first = watch(looper.populate());
      await clock.advance(500);
      expect(states(looper)).to.deep.equal(['replacing', 'deferred', 'deferred']);
      const second = watch(looper.populate());
      await clock.advance(2499);
      expect([first.state, second.state]).to.deep.equal(['pending', 'pending']);
      await clock.advance(1);
      expect([first.value.replaced, second.value.unchanged]).to.deep.equal([['w0', 'w1', 'w2'], 3]);
    });

    it('goes on when the newer list cannot be read', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1), { minUptime: 1000 });
      const looper = await fleet.loop();
      fleet.list = entries(3, 2);
      looper.send('populate');
      await clock.advance(500);
      fleet.list = 'broken';
      await failure(looper.populate(), 'INVALID_DESIRED');
      await clock.advance(2500);
      expect(fleet.versions).to.deep.equal({ 2: 3 });
    });

    it('does not keep a refill waiting', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1));
      const looper = await fleet.loop();
      fleet.onStart = ({ name }) => name === 'w0' && never();
      fleet.list = entries(3, 2);
      looper.send('populate');
      await quiet();
      await supervisor.terminateChild('w2');
      looper.send('populate');
      await quiet();
      expect(statuses(supervisor)).to.deep.equal(['w0 starting', 'w1 running', 'w2 running']);
    });

    it('calls off a start that hangs past maxStartWait, once it is no longer wanted', async () => {
      const fleet = await filled(1, { maxStartWait: 500 });
      const events = [];
      supervisor.on('replace', (event) => events.push(event));
      fleet.onStart = ({ version }, self) => version === 2 && self.sleep(1e6);
      fleet.run(entries(1, 2));
      await clock.advance(5000);
      expect((await fleet.run(entries(1, 1))).unchanged).to.equal(1);
      expect(events).to.deep.equal([
        { name: 'w0', phase: 'begin' },
        { name: 'w0', phase: 'undone' },
      ]);
    });

    it('shows what a pause has left undone as deferred', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1), { minUptime: 100 });
      const looper = await fleet.loop();
      fleet.list = entries(3, 2);
      looper.send('populate');
      await clock.advance(50);
      await looper.agent.update((settings) => ({ ...settings, stationary: true }));
      await clock.advance(1000);
      expect(states(looper)).to.deep.equal(['running', 'deferred', 'deferred']);
      fleet.list = entries(3, 1);
      await looper.agent.update((settings) => ({ ...settings, stationary: false }));
      await clock.advance(1000);
      expect(states(looper)).to.deep.equal(['running', 'running', 'running']);
    });

    it('halts when the looper becomes stationary, and goes on when that ends', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1), { minUptime: 1000 });
      const looper = await fleet.loop({ step: Infinity });
      fleet.list = entries(3, 2);
      looper.send('populate');
      await clock.advance(500);
      await looper.agent.update((settings) => ({ ...settings, stationary: true }));
      await clock.advance(5000);
      expect(fleet.versions).to.deep.equal({ 1: 2, 2: 1 });
      await looper.agent.update((settings) => ({ ...settings, stationary: false }));
      await clock.advance(1000);
      expect(fleet.versions).to.deep.equal({ 2: 3 });
    });
  });

  describe('puts a new version on trial', () => {
    const giveUp = () =>
      Supervisor.spec([worker(() => Promise.reject(new Error('boom')))], { restart: 'transient' });
    const bad = {
      'declines to start': () => worker({ start: () => ignore }),
      'is permanent, and returns': () => worker(() => {}),
      'is a supervisor that gives up': giveUp,
      'fails its health check': () => worker((self) => self.stopping, { health: { check: () => false } }),
      'never answers its health check': () =>
        worker((self) => self.stopping, { health: { check: never, timeout: 10 } }),
    };
    for (const [fault, childSpec] of Object.entries(bad)) {
      it(`and undoes one that ${fault}`, async () => {
        const fleet = await filled(3, { group, minUptime: 100 });
        const pass = watch(fleet.run(entries(3, 2), { childSpec }));
        await clock.advance(3000);
        expect([namesOf(pass.value.failed), pass.value.deferred, fleet.versions]).to.deep.equal([
          ['w0'],
          ['w1', 'w2'],
          { 1: 3 },
        ]);
      });
    }

    it('and accepts one that warms up within minUptime, or finishes its job', async () => {
      const fleet = await filled(2, { minUptime: 5000 });
      const warm = worker((self) => self.stopping, { health: { check: () => performance.now() > 4500 } });
      const job = worker(() => {}, { restart: 'transient' });
      const pass = watch(fleet.run(entries(2, 2), { childSpec: ({ name }) => (name === 'w0' ? warm : job) }));
      await clock.advance(5000);
      expect(pass.value.replaced).to.deep.equal(['w0', 'w1']);
    });

    it('in full where the child has crashed only once, long after its start', async () => {
      const options = { backoff: { min: 60_000 } };
      const fleet = await filled(1, { minUptime: 1000 }, { options });
      await clock.advance(5000);
      fleet.crash('w0');
      await quiet();
      const pass = watch(fleet.run(entries(1, 2, { options })));
      await clock.advance(500);
      fleet.crash('w0');
      await quiet();
      expect([namesOf(pass.value.failed), fleet.versions]).to.deep.equal([['w0'], { 1: 1 }]);
    });

    it('where the child is missing, and where it moves to another partition', async () => {
      supervisor = await kept(PartitionSupervisor.start({ partitions: 1, logger: false }));
      const fleet = await filled(6, { minUptime: 100, maxUnavailable: 6 });
      await supervisor.terminateChild('w0');
      await supervisor.resize(2);
      fleet.onStart = ({ version }, self) => void (version === 2 && setTimeout(() => self.crash('boom'), 50));
      const pass = watch(fleet.run(entries(6, 2)));
      await clock.advance(100);
      expect([pass.value.failed.length, fleet.versions]).to.deep.equal([6, { 1: 6 }]);
    });

    it('and leaves the old spec with a child that is terminated in the middle of it', async () => {
      supervisor = await supervise();
      const fleet = await filled(1, { minUptime: 1000 });
      const pass = fleet.run(entries(1, 2));
      await clock.advance(500);
      await supervisor.terminateChild('w0');
      await pass;
      await supervisor.restartChild('w0');
      expect(fleet.versions).to.deep.equal({ 1: 1 });
    });

    it('and tells each step as it happens', async () => {
      const fleet = new Fleet(supervisor, entries(2, 1), { minUptime: 100 });
      const events = [];
      const looper = (await fleet.loop()).on('replace', ({ name, phase, error }) =>
        events.push(`${name} ${phase} ${error?.code}`),
      );
      fleet.onStart = ({ name, version }) =>
        name === 'w1' && version === 2 && Promise.reject(new Error('no'));
      fleet.list = entries(2, 2);
      looper.send('populate');
      await clock.advance(99);
      expect([events.splice(0), looper.describe('w0').progress]).to.deep.equal([
        ['w0 begin undefined'],
        { position: 1, total: 2 },
      ]);
      await clock.advance(1);
      expect(events).to.deep.equal(['w0 accepted undefined', 'w1 begin undefined', 'w1 undone START_FAILED']);
    });
  });

  describe('with overlap', () => {
    const more = { options: { overlap: true } };

    it('hands the name over once the new version is accepted, and only then stops the old', async () => {
      const fleet = await filled(2, { minUptime: 100 }, more);
      const pass = watch(fleet.run(entries(2, 2, more)));
      await clock.advance(99);
      expect([fleet.log, await fleet.versionOf('w0'), fleet.selves.get('w0').name]).to.deep.equal([
        ['start w0 v2'],
        1,
        'w0',
      ]);
      await clock.advance(101);
      expect([pass.value.replaced, await fleet.versionOf('w0'), fleet.fewestUp]).to.deep.equal([
        ['w0', 'w1'],
        2,
        2,
      ]);
      expect(statuses(supervisor)).to.deep.equal(['w0 running', 'w1 running']);
      fleet.crash('w0');
      await quiet();
      expect(await fleet.versionOf('w0')).to.equal(2);
    });

    it('never touches the old child if the new one fails', async () => {
      const fleet = await filled(1, {}, more);
      const old = whereis('w0');
      fleet.refuse(2);
      expect(namesOf((await fleet.run(entries(1, 2, more))).failed)).to.deep.equal(['w0']);
      expect([whereis('w0'), supervisor.countChildren().specs]).to.deep.equal([old, 1]);
    });

    it('stops both when the child is terminated', async () => {
      const fleet = await filled(1, { minUptime: 100 }, more);
      const pass = fleet.run(entries(1, 2, more));
      await quiet();
      await supervisor.terminateChild('w0');
      await pass;
      expect([fleet.versions, statuses(supervisor)]).to.deep.equal([{}, []]);
    });

    it('is refused where children depend on each other', async () => {
      await failure(
        supervise([worker(never, { overlap: true })], { strategy: 'one_for_all' }),
        'INVALID_OPTION',
      );
    });
  });

  describe('with resources', () => {
    const onPorts = (...ports) => ports.map((port, n) => ({ name: `w${n}`, version: port }));
    const resources = ({ version }) => [version];

    async function bound(...ports) {
      const fleet = new Fleet(supervisor, onPorts(...ports), { resources, group, minUptime: 100 });
      await fleet.run();
      fleet.onStart = ({ version }) => fleet.versions[version] && Promise.reject(new Error('EADDRINUSE'));
      return fleet;
    }

    it('moves a chain of seven in the time of seven replacements', async () => {
      const fleet = await bound(0, 1, 2, 3, 4, 5, 6);
      const pass = watch(fleet.run(onPorts(1, 2, 3, 4, 5, 6, 7)));
      await clock.advance(700);
      expect([pass.value.replaced.length, fleet.fewestUp]).to.deep.equal([7, 6]);
    });

    it('breaks a ring by stopping one more', async () => {
      const fleet = await bound(0, 1, 2, 3);
      const pass = watch(fleet.run(onPorts(1, 2, 3, 0)));
      await clock.advance(400);
      expect([pass.value.replaced.length, fleet.fewestUp]).to.deep.equal([4, 2]);
    });

    it('brings both back when the first of a ring fails', async () => {
      const fleet = await bound(0, 1);
      fleet.onStart = ({ name, version }) => name !== `w${version}` && Promise.reject(new Error('no'));
      await fleet.run(onPorts(1, 0));
      expect([await fleet.versionOf('w0'), await fleet.versionOf('w1')]).to.deep.equal([0, 1]);
    });

    it('lets an entry have what another gives up by finishing', async () => {
      const list = entries(2, 1, { options: { restart: 'transient' } });
      const fleet = new Fleet(supervisor, list, { resources: () => ['lock'], rerun: false });
      const looper = await fleet.loop();
      fleet.selves.get('w0').exit();
      await quiet();
      expect(states(looper)).to.deep.equal(['finished', 'running']);
    });

    it('restarts an entry whose change waits for a resource, and the change still waits', async () => {
      const fleet = new Fleet(supervisor, entries(2, 1), {
        resources: (entry) => [entry.port ?? entry.name],
      });
      const looper = await fleet.loop();
      fleet.list = [fleet.list[0], { name: 'w1', version: 2, port: 'w0' }];
      expect((await fleet.plan(fleet.list)).deferred).to.deep.equal(['w1']);
      await looper.populate();
      expect((await looper.restart(['w1'])).replaced).to.deep.equal(['w1']);
      expect(fleet.log).to.deep.equal(['stop w1 v1', 'start w1 v1']);
      expect(looper.describe('w1').waitingFor).to.deep.equal({ kind: 'resource', name: 'w0' });
    });

    it('defers an entry for as long as another keeps what it needs', async () => {
      const fleet = await bound(0);
      expect((await fleet.run(onPorts(0, 0))).deferred).to.deep.equal(['w1']);
      expect((await fleet.run(onPorts(0, 0).slice(1))).started).to.deep.equal(['w1']);
    });
  });

  describe('with blockedBy', () => {
    it('defers a first start for as long as it names another, and no replacement', async () => {
      let blocker = 'w0';
      const blockedBy = ({ name }) => (name === 'w1' ? blocker : undefined);
      const fleet = new Fleet(supervisor, entries(2, 1), { blockedBy });
      const looper = await fleet.loop();
      expect((await looper.restart(['w1'])).deferred).to.deep.equal(['w1']);
      expect((await looper.populate()).deferred).to.deep.equal(['w1']);
      expect(looper.describe('w1').waitingFor).to.deep.equal({ kind: 'blockedBy', name: 'w0' });
      expect((await fleet.plan(fleet.list)).deferred).to.deep.equal(['w1']);
      blocker = undefined;
      expect((await looper.populate()).started).to.deep.equal(['w1']);
      blocker = 'w0';
      fleet.list = entries(2, 2);
      expect((await looper.populate()).replaced).to.deep.equal(['w0', 'w1']);
    });
  });

  describe('with a shared resource', () => {
    const resources = ({ way }) => [way === undefined ? 80 : { name: 80, sharedAs: way }];
    const sharing = (count, version, way) => entries(count, version, { way, options: { overlap: true } });

    /** Notes each start that finds the resource in use in another way. */
    async function watched() {
      const [fleet, ways, clashes] = [
        new Fleet(supervisor, sharing(4, 1, 'a'), { resources, group }),
        [],
        [],
      ];
      fleet.onStart = ({ name, version, way }) => {
        if (ways.some((other) => other !== way)) clashes.push(name);
        if (version === 'bad') throw new Error('refused');
        ways.push(way);
      };
      fleet.onStop = ({ way }) => void ways.splice(ways.indexOf(way), 1);
      await fleet.run();
      return { fleet, clashes };
    }

    it('overlaps while the way of sharing stays, and has all leave before it changes', async () => {
      const { fleet, clashes } = await watched();
      await fleet.run(sharing(4, 2, 'a'));
      expect([fleet.versions, fleet.fewestUp]).to.deep.equal([{ 2: 4 }, 4]);
      expect(await fleet.plan(sharing(5, 3, 'b'))).not.to.have.property('deferred');
      await fleet.run(sharing(5, 3, 'b'));
      expect([fleet.versions, clashes]).to.deep.equal([{ 3: 5 }, []]);
    });

    it('brings all back if the new way fails, and goes on once it is mended', async () => {
      const { fleet, clashes } = await watched();
      const looper = await fleet.loop();
      fleet.list = sharing(4, 'bad', 'b');
      for (let tries = 0; tries < 6; tries++) {
        await looper.populate();
        expect(fleet.versions).to.deep.equal({ 1: 4 });
        await clock.advance(60_000);
      }
      fleet.list = sharing(4, 2, 'b');
      await looper.populate();
      expect([fleet.versions, clashes]).to.deep.equal([{ 2: 4 }, []]);
    });

    it('stops none for an entry that another keeps waiting anyway', async () => {
      const { fleet } = await watched();
      const list = [...sharing(3, 2, 'b'), fleet.list[3]];
      expect((await fleet.plan(list)).deferred).to.deep.equal(['w0', 'w1', 'w2']);
      expect((await fleet.run(list)).deferred).to.deep.equal(['w0', 'w1', 'w2']);
      expect(fleet.count(/stop/)).to.equal(0);
    });

    it('starts a new entry that shares it before the dropped ones stop', async () => {
      const { fleet } = await watched();
      await fleet.run([{ name: 'renamed', version: 2, way: 'a' }]);
      expect([fleet.versions, fleet.fewestUp]).to.deep.equal([{ 2: 1 }, 1]);
    });

    it('refuses one that does not say how it is shared', async () => {
      const fleet = new Fleet(supervisor, entries(1, 1), { resources: () => [{ name: 80 }] });
      expect((await failure(fleet.run(), 'INVALID_DESIRED')).message).to.include('sharedAs');
    });
  });

  describe('with stopOrder', () => {
    it('lets no stop overtake an earlier one, even past maxStopWait and in a later pass', async () => {
      const stopOrder = ({ name }) => ({ w0: 0, w1: 0, w2: 1, w3: 2 })[name];
      const [fleet, stopped] = [new Fleet(supervisor, entries(4, 1), { stopOrder, maxStopWait: 10 }), gate()];
      const looper = await fleet.loop();
      fleet.onStop = ({ name }) => (name === 'w0' ? stopped : undefined);
      for (const list of [[], [{ name: 'new', version: 1 }]]) {
        fleet.list = list;
        looper.send('populate');
        await clock.advance(100);
      }
      expect(fleet.log).to.deep.equal(['stop w1 v1', 'stop w0 v1', 'start new v1']);
      stopped.open();
      await quiet();
      expect(fleet.log.slice(3)).to.deep.equal(['stop w2 v1', 'stop w3 v1']);
    });

    it('keeps an entry that is listed again while it waits', async () => {
      const stopOrder = ({ name }) => Number(name[1]);
      const [fleet, stopped] = [new Fleet(supervisor, entries(2, 1), { stopOrder, maxStopWait: 10 }), gate()];
      const looper = await fleet.loop();
      fleet.onStop = () => stopped;
      for (const list of [[], fleet.list.slice(1)]) {
        fleet.list = list;
        looper.send('populate');
        await clock.advance(100);
      }
      stopped.open();
      await quiet();
      expect([fleet.log, states(looper)]).to.deep.equal([['stop w0 v1'], ['running']]);
    });
  });

  describe('with maxStopWait', () => {
    it('lets a slow stop go on by itself, and holds up only who needs its name or its resource', async () => {
      const [fleet, stopped] = [
        await filled(2, { maxStopWait: 100, resources: ({ name, like = name }) => [like] }),
        gate(),
      ];
      fleet.onStop = () => stopped;
      const pass = watch(fleet.run([{ name: 'new', version: 1 }]));
      await clock.advance(100);
      expect(pass.value).to.deep.include({ stopped: ['w0', 'w1'], started: ['new'] });

      const next = watch(
        fleet.run([
          ...fleet.list,
          ...entries(1, 2),
          { name: 'heir', like: 'w1', version: 2 },
          { name: 'free', version: 3 },
        ]),
      );
      await quiet();
      expect(fleet.versions).to.deep.equal({ 1: 1, 3: 1 });
      stopped.open();
      await quiet();
      expect(next.value.started).to.deep.equal(['w0', 'heir', 'free']);
    });
  });

  describe('by restart()', () => {
    it('replaces the named children, or all, one at a time, without reading the list', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1));
      const looper = await fleet.loop();
      fleet.list = entries(3, 2);
      expect((await looper.restart(['w1'])).replaced).to.deep.equal(['w1']);
      expect((await looper.restart()).replaced).to.deep.equal(['w0', 'w1', 'w2']);
      expect([fleet.count(/^start .* v1/), fleet.fewestUp]).to.deep.equal([4, 2]);
      expect((await looper.restart(['w0'], { latest: true })).replaced).to.deep.equal(['w0', 'w1', 'w2']);
      expect(fleet.count(/^start .* v2/)).to.equal(3);
      await failure(looper.restart(['nobody']), 'NOT_FOUND');
      await failure(looper.restart('w0'), 'INVALID_OPTION');
    });

    it('says that a job has failed, if it did so when it was run again', async () => {
      const fleet = new Fleet(supervisor, entries(1, 1, { options: { restart: 'transient' } }));
      const looper = await fleet.loop({ rerun: false });
      fleet.selves.get('w0').exit();
      await quiet();
      const ends = [];
      looper.on('entryEnd', (end) => ends.push(end));
      fleet.refuse(1);
      const { failed } = await looper.restart();
      expect([ends, looper.status()]).to.deep.equal([failed, [{ ...failed[0], state: 'failed' }]]);
    });

    it('leaves an entry that has never started on its own backoff', async () => {
      const options = { backoff: { min: 3_600_000, max: 3_600_000 } };
      const fleet = new Fleet(supervisor, entries(1, 1, { options }));
      fleet.refuse(1);
      const looper = await fleet.loop();
      await looper.restart();
      await clock.advance(600_000);
      expect(fleet.log).to.deep.equal(['start w0 v1']);
    });

    it('with the latest list, shows the rest of a group as deferred if that is refused', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1), { group });
      const looper = await fleet.loop();
      fleet.refuse(2);
      fleet.list = entries(3, 2);
      await looper.restart(undefined, { latest: true });
      expect(states(looper)).to.deep.equal(['failed', 'deferred', 'deferred']);
    });

    it('halts a group at the first failure, and does not go on later', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1), { group });
      const looper = await fleet.loop();
      fleet.onStart = () => ((fleet.onStart = undefined), Promise.reject(new Error('once')));
      const { failed, deferred } = await looper.restart();
      await clock.advance(100_000);
      expect([namesOf(failed), deferred, fleet.count(/^stop/)]).to.deep.equal([['w0'], ['w1', 'w2'], 1]);
      expect(states(looper)).to.deep.equal(['running', 'running', 'running']);
    });

    it('keeps the version that runs where the listed one was refused', async () => {
      const fleet = new Fleet(supervisor, entries(2, 1), { group });
      const looper = await fleet.loop();
      fleet.refuse(2);
      fleet.list = entries(2, 2);
      await looper.populate();
      expect([(await looper.restart()).replaced, fleet.versions]).to.deep.equal([['w0', 'w1'], { 1: 2 }]);
    });
  });
});

describe('the entries of a pass', () => {
  beforeEach(async () => ([clock, supervisor] = [fakeClock(), await dynamic()]));

  it('are retried on their backoff when their first start fails', async () => {
    const fleet = new Fleet(supervisor, [
      { name: 'slow', version: 1, options: { backoff: { min: 3_600_000, jitter: 0 } } },
      { name: 'quick', version: 1, options: { backoff: { min: 100, jitter: 0 } } },
    ]);
    fleet.refuse(1);
    const looper = await fleet.loop();
    await clock.advance(3500);
    expect([fleet.count(/slow/), fleet.count(/quick/), looper.status()[0].retryIn]).to.deep.equal([
      0, 5, 3_596_500,
    ]);
    fleet.list[0].version = 2;
    expect((await looper.populate()).started).to.deep.equal(['slow']);
  });

  it('stay down once they have ended, under rerun: false, until they change or are restarted', async () => {
    const limited = { backoff: { min: 1, maxAttempts: 1 } };
    const fleet = new Fleet(
      supervisor,
      [
        { name: 'job', version: 1, options: { restart: 'transient' } },
        { name: 'spent', version: 1, options: limited },
        { name: 'never', version: 0, options: limited },
      ],
      { rerun: false },
    );
    fleet.refuse(0);
    const ends = [];
    const looper = (await fleet.loop()).on('entryEnd', ({ name, error }) =>
      ends.push(`${name} ${error?.code}`),
    );
    fleet.selves.get('job').exit();
    for (let life = 0; life < 2; life++) await (fleet.crash('spent'), clock.advance(10));
    await clock.advance(100_000);
    expect(ends).to.have.members(['job undefined', 'spent MAX_RESTARTS', 'never MAX_RESTARTS']);
    expect([states(looper), fleet.versions, supervisor.alive]).to.deep.equal([
      ['finished', 'failed', 'failed'],
      {},
      true,
    ]);

    await looper.restart(['spent']);
    fleet.list[0].version = 2;
    await looper.populate();
    expect(states(looper)).to.deep.equal(['running', 'running', 'failed']);
  });

  it('are routed by their keys as they were given', async () => {
    for (const hash of [undefined, (id) => id]) {
      const pool = await kept(PartitionSupervisor.start({ partitions: 8, hash, logger: false }));
      const rows = entries(20, 1).map((entry, id) => ({ ...entry, id }));
      const fleet = new Fleet(pool, rows, { key: (row) => row.id, register: false });
      await fleet.run();
      const isHome = ({ id }) =>
        pool
          .partition(id)
          .whichChildren()
          .some((child) => child.id === String(id));
      expect([rows.every(isHome), (await fleet.run()).unchanged]).to.deep.equal([true, 20]);
    }
  });

  it('are compared by a secret that they hold', async () => {
    const pem = () => generateKeyPairSync('ed25519').privateKey;
    const keys = { a: pem(), b: pem() };
    const holders = [
      (text) => new Headers({ authorization: text }),
      (text) => createSecretKey(Buffer.from(text)),
      (text) => keys[text],
      (text) => new Error(text),
      (text) => Object(text),
    ];
    for (const hold of holders) {
      const fleet = new Fleet(await dynamic(), [], { register: false });
      await fleet.run(entries(1, 1, { secret: hold('a') }));
      expect((await fleet.run(entries(1, 1, { secret: hold('a') }))).unchanged, String(hold)).to.equal(1);
      expect((await fleet.run(entries(1, 1, { secret: hold('b') }))).replaced, String(hold)).to.deep.equal([
        'w0',
      ]);
    }
  });

  it('are reported, and left running, when they hold a new object that cannot be seen into', async () => {
    class Token {
      kind = 'bearer';
      #text;
      constructor(text) {
        this.#text = text;
      }
      reveal() {
        return this.#text;
      }
    }
    for (const hold of [() => new Token('a'), () => new Blob(['a']), () => new WeakMap()]) {
      const [fleet, secret] = [new Fleet(await dynamic(), [], { register: false }), hold()];
      await fleet.run(entries(1, 1, { secret }));
      expect((await fleet.run(entries(1, 1, { secret }))).unchanged).to.equal(1);
      const { failed } = await fleet.run(entries(1, 1, { secret: hold() }));
      expect(failed[0].error.message).to.include(
        `holds a new ${secret.constructor.name}, whose contents cannot be compared`,
      );
      expect((await fleet.run(entries(1, 2, { secret: hold() }))).replaced).to.deep.equal(['w0']);
    }
  });

  it('may be loopers', async () => {
    const inner = new Fleet(await dynamic(), []);
    const fleet = new Fleet(supervisor, ['inner'], { childSpec: () => Looper.spec(inner.settings()) });
    await fleet.run();
    expect([(await fleet.run()).unchanged, (await fleet.run([])).stopped]).to.deep.equal([1, ['inner']]);
  });

  it('count for maxRemovals as the list before had them, whatever has crashed, and plan says so too', async () => {
    const fleet = new Fleet(supervisor, entries(4, 1, { options: { restart: 'temporary' } }), {
      maxRemovals: '50%',
    });
    await fleet.run();
    const all = fleet.list;
    for (const name of ['w1', 'w2', 'w3']) fleet.crash(name);
    const error = await failure(fleet.run(all.slice(0, 1)), 'TOO_MANY_REMOVALS');
    expect((await fleet.plan(fleet.list)).refused.message).to.equal(error.message);
    expect(await fleet.plan(all.slice(1))).not.to.have.property('refused');
    expect((await fleet.run(all.slice(1))).stopped).to.deep.equal(['w0']);
  });
});
