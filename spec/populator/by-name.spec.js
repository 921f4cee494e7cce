// The rules by which one name may wait for another, and the ways out of each wait.
import { expect } from 'chai';
import sinon from 'sinon';
import { Looper, Receiver, whereis } from 'populator';
import { dynamic, recordingLogger } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';
import { entries, Fleet, states } from './fleet.js';

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const update = (populator, changes) => populator.agent.update((settings) => ({ ...settings, ...changes }));
const pauseOf = (populator) => (stationary) => update(populator, { stationary });
let clock, supervisor;

/** Has no clock that could make up for a name that was forgotten. */
async function receive(fleet, more) {
  const receiver = await kept(Receiver.start({ logger: false, ...fleet.settings(more) }));
  await Promise.all([receiver.populate(), clock.advance(0)]);
  fleet.log.length = 0;
  return receiver;
}

describe('the reconciler', () => {
  beforeEach(async () => ([clock, supervisor] = [fakeClock(), await dynamic()]));

  describe('breaks rings of resources one at a time in each group', () => {
    const onPorts = (portOf) =>
      [...'ab'].flatMap((group, g) =>
        Array.from({ length: 6 }, (_, n) => ({ name: group + n, version: portOf(g * 6 + n) })),
      );
    const moves = {
      'two groups trade their ranges': (slot) => (slot + 6) % 12,
      'neighbours swap': (slot) => slot ^ 1,
      'each range is reversed': (slot) => (slot < 6 ? 5 - slot : 17 - slot),
      'all move round by one': (slot) => (slot + 1) % 12,
    };
    for (const [move, portOf] of Object.entries(moves)) {
      for (const maxUnavailable of [1, 2]) {
        it(`where ${move}, with maxUnavailable ${maxUnavailable}`, async () => {
          const settings = {
            group: ({ name }) => name[0],
            resources: ({ version }) => [version],
            maxUnavailable,
          };
          const fleet = new Fleet(
            supervisor,
            onPorts((slot) => slot),
            { ...settings, minUptime: 100 },
          );
          await fleet.run();
          const down = new Set();
          let mostDown = 0;
          fleet.onStop = ({ name }) => {
            const peers = [...down.add(name)].filter((other) => other[0] === name[0]);
            mostDown = Math.max(mostDown, peers.length);
          };
          fleet.onStart = ({ name, version }) => {
            if (fleet.versions[version]) throw new Error('EADDRINUSE');
            return sleep(10).then(() => void down.delete(name));
          };
          const pass = watch(fleet.run(onPorts(portOf)));
          await clock.advance(2000);
          expect([pass.value.replaced.length, pass.value.failed]).to.deep.equal([12, []]);
          expect(mostDown).to.be.within(2, maxUnavailable + 1);
        });
      }
    }
  });

  describe('finds a way out of the waits for resources', () => {
    const onPorts = (ports) => Object.entries(ports).map(([name, version]) => ({ name, version }));
    const fleetOn = (ports) => new Fleet(supervisor, onPorts(ports), { resources: ({ version }) => version });

    it('where entries have several, so that two are stopped early', async () => {
      const fleet = fleetOn({ a: [4], b: [2, 3], c: [1], d: [6, 0] });
      await fleet.run();
      const list = onPorts({ a: [2, 5], b: [1, 7], c: [6, 4], d: [3] });
      expect((await fleet.plan(list)).replace).to.deep.equal([...'abcd']);
      expect((await fleet.run(list)).replaced).to.deep.equal([...'abcd']);
    });

    it('where a restart brings the list that swaps them', async () => {
      const fleet = fleetOn({ a: [1], b: [2] });
      const receiver = await receive(fleet);
      fleet.list = onPorts({ a: [2], b: [1] });
      expect((await receiver.restart(undefined, { latest: true })).replaced).to.deep.equal(['a', 'b']);
    });

    it('where a child that was left down waits for a ring that it is no part of', async () => {
      const fleet = fleetOn({ a: [1], b: [2], c: [3, 4] });
      const receiver = await receive(fleet);
      fleet.onStart = ({ name, version }) =>
        name === 'a' && version[0] === 2 && Promise.reject(new Error('no'));
      fleet.list = onPorts({ a: [2], b: [1], c: [3, 4] });
      await receiver.populate();
      fleet.list = onPorts({ a: [4], b: [3], c: [1] });
      await receiver.restart(undefined, { latest: true });
      expect(states(receiver)).to.deep.equal(['running', 'running', 'running']);
    });

    it('but not onto the port of an old version that is coming back after a failed trial', async () => {
      const fleet = fleetOn({ a: [1], b: [2] });
      const receiver = await receive(fleet);
      const [trial, comeback] = [gate(), gate()];
      const starts = { 1: () => comeback, 2: () => Promise.reject(new Error('no')), 3: () => trial };
      fleet.onStart = ({ name, version }) => (name === 'a' ? starts[version]() : undefined);
      const edit = (ports) => ((fleet.list = onPorts(ports)), receiver.send('populate'), clock.advance(1000));
      await edit({ a: [2], b: [1] });
      await edit({ a: [3], b: [1] });
      await edit({ a: [3] });
      trial.fail(new Error('no'));
      await edit({ a: [3], c: [1] });
      await clock.advance(1000);
      expect([fleet.count(/start a v1/), fleet.count(/start c/)]).to.deep.equal([1, 0]);
      comeback.open();
    });

    it('where a dropped entry leaves its socket to a new entry, and its port to a changed one', async () => {
      const socket = { name: 80, sharedAs: 'web' };
      const fleet = fleetOn({ old: [socket, 1], other: [2] });
      await fleet.run();
      const report = await fleet.run(onPorts({ new: [socket], other: [1] }));
      expect(report).to.deep.include({ started: ['new'], stopped: ['old'], replaced: ['other'] });
    });
  });

  describe('begins each step by the newest settings', () => {
    it('when maxUnavailable is lowered, or raised, during a rollout', async () => {
      const fleet = new Fleet(supervisor, entries(100, 1), { minUptime: 1000, maxUnavailable: 10 });
      const receiver = await receive(fleet);
      const replacing = () => states(receiver).filter((state) => state === 'replacing').length;
      fleet.list = entries(100, 2);
      receiver.send('populate');
      for (const [maxUnavailable, expected] of [
        [1, 1],
        ['25%', 25],
        ['0.5%', 1],
      ]) {
        await clock.advance(500);
        await update(receiver, { maxUnavailable });
        receiver.send('populate');
        await clock.advance(1000);
        expect(replacing()).to.equal(expected);
      }
    });

    it('when childSpec changes during a rollout, also by another Populator.run', async () => {
      const fleet = new Fleet(supervisor, entries(4, 1), { minUptime: 1000 });
      await fleet.run();
      const [first, childSpec] = [watch(fleet.run(entries(4, 2))), sinon.spy(fleet.spec)];
      await clock.advance(1500);
      fleet.run(fleet.list, { childSpec });
      await clock.advance(2500);
      expect([childSpec.args.map(([{ name }]) => name), first.value.replaced.length]).to.deep.equal([
        ['w2', 'w3'],
        4,
      ]);
    });

    it('and refuses a share or a maxDownWait that is none', async () => {
      for (const settings of [{ maxUnavailable: '101%' }, { maxUnavailable: 0 }, { maxDownWait: -1 }])
        await failure(new Fleet(supervisor, []).run([], settings), 'INVALID_OPTION');
    });
  });

  describe('with blockedBy', () => {
    const after = ({ needs }) => (needs === undefined || isUp(needs) ? undefined : needs);
    const isUp = (name) =>
      supervisor.whichChildren().some(({ id, status }) => id === name && status === 'running');
    const chain = entries(6, 1).map((entry, n) => ({ ...entry, needs: n < 5 ? `w${n + 1}` : undefined }));

    it('starts a chain in one pass, as its plan says', async () => {
      const fleet = new Fleet(supervisor, chain, { blockedBy: after });
      fleet.onStart = () => sleep(10);
      expect((await fleet.plan(chain)).start).to.have.length(6);
      const pass = watch(fleet.run());
      await clock.advance(60);
      expect(pass.value).to.have.property('started').with.length(6);
    });

    it('goes on at once where a blocker is ready only after the pass, even while the source is down', async () => {
      const fleet = new Fleet(supervisor, chain, { blockedBy: after, maxStartWait: 0 });
      fleet.onStart = () => sleep(10);
      const receiver = await kept(Receiver.start({ logger: false, ...fleet.settings() }));
      receiver.send('populate');
      await clock.advance(5);
      fleet.list = 'broken';
      await clock.advance(60);
      expect(fleet.versions).to.deep.equal({ 1: 6 });
    });

    it('asks again once the listeners have heard of the start', async () => {
      const started = new Set([undefined]);
      supervisor.on('start', ({ id }) => started.add(id));
      const blockedBy = ({ needs }) => (started.has(needs) ? undefined : needs);
      expect((await new Fleet(supervisor, chain.toReversed(), { blockedBy }).run()).started).to.have.length(
        6,
      );
    });

    it('reports a circle once, by name, and starts the others', async () => {
      const logger = recordingLogger();
      const list = Object.entries({ a: 'b', b: 'c', c: 'a', behind: 'a', self: 'self', free: undefined });
      const fleet = new Fleet(
        supervisor,
        list.map(([name, needs]) => ({ name, needs, version: 1 })),
      );
      const receiver = await receive(fleet, { blockedBy: after, logger });
      await clock.advance(600_000);
      expect(logger.reports.map(({ err }) => err.message)).to.deep.equal([
        'blockedBy goes in a circle: "a" waits for "b" waits for "c" waits for "a".',
        'blockedBy goes in a circle: "self" waits for "self".',
      ]);
      fleet.list[2] = { name: 'c', version: 1 };
      expect((await receiver.populate()).started).to.deep.equal(['a', 'b', 'c', 'behind']);
    });
  });

  describe('lets the next list in after a second', () => {
    for (const [what, hook] of [
      ['start', 'onStart'],
      ['stop', 'onStop'],
    ]) {
      it(`while a ${what} hangs`, async () => {
        const fleet = new Fleet(supervisor, entries(2, 1));
        const receiver = await receive(fleet);
        const slow = what === 'start' ? 'w2' : 'w1';
        fleet[hook] = ({ name }) => (name === slow ? never() : undefined);
        fleet.list = entries(what === 'start' ? 3 : 1, 1);
        receiver.send('populate');
        await quiet();
        fleet.list = [{ name: 'w0', version: 2 }, ...fleet.list.slice(1), { name: 'new', version: 3 }];
        receiver.send('populate');
        await clock.advance(1000);
        expect([await fleet.versionOf('w0'), await fleet.versionOf('new')]).to.deep.equal([2, 3]);
      });
    }
  });

  for (const [what, before] of [
    ['first start', []],
    ['replacement', entries(1, 1)],
  ]) {
    it(`does not hold up a list that drops an entry whose ${what} hangs`, async () => {
      const fleet = new Fleet(supervisor, before);
      const receiver = await receive(fleet);
      const start = gate();
      fleet.onStart = ({ name }) => (name === 'w0' ? start : undefined);
      for (const list of [entries(1, 2), [{ name: 'new', version: 3 }]]) {
        fleet.list = list;
        receiver.send('populate');
        await clock.advance(1000);
      }
      expect(fleet.versions).to.deep.equal({ 3: 1 });
      start.open();
      await quiet();
      expect([fleet.versions, fleet.log.at(-1)]).to.deep.equal([{ 3: 1 }, 'stop w0 v2']);
    });
  }

  describe('has a new entry wait a second at most for the replacements of its list', () => {
    let fleet, pass;
    beforeEach(async () => {
      fleet = new Fleet(supervisor, entries(5, 1), { minUptime: 1000 });
      await fleet.run();
    });
    const addNew = () => (pass = watch(fleet.run([...entries(5, 2), { name: 'new', version: 9 }])));

    it('and then starts it', async () => {
      addNew();
      await clock.advance(999);
      expect(whereis('new')).to.equal(undefined);
      await clock.advance(1);
      expect(await fleet.versionOf('new')).to.equal(9);
    });

    it('and tries it again after them, if it needed what they gave up', async () => {
      fleet.onStart = ({ name }) =>
        name === 'new' && fleet.versions[1] && Promise.reject(new Error('in use'));
      addNew();
      await clock.advance(5000);
      expect([pass.value.started, pass.value.failed, fleet.count(/start new/)]).to.deep.equal([
        ['new'],
        [],
        2,
      ]);
    });

    it('and reports it as failed only after that, also where they come to a halt', async () => {
      fleet.refuse(9);
      pass = watch(fleet.run([...entries(5, 2), { name: 'new', version: 9 }], { group: () => 'all' }));
      await clock.advance(1500);
      fleet.refuse(2, 9);
      await clock.advance(500);
      expect(pass.value.failed.map(({ name }) => name)).to.deep.equal(['w2', 'new']);
      expect(fleet.count(/start new/)).to.equal(2);
    });

    it('and tries it by its backoff while they go on', async () => {
      fleet.onStart = ({ name }) =>
        name === 'new' && fleet.count(/start new/) < 2 && Promise.reject(new Error('no'));
      const receiver = await receive(fleet);
      fleet.list = [...entries(5, 2), { name: 'new', version: 9, options: { backoff: true } }];
      receiver.send('populate');
      await clock.advance(2000);
      expect(fleet.versions).to.include({ 9: 1, 1: 2 });
    });

    it('and does not keep it behind a rollout that has every slot', async () => {
      fleet
        .run([...entries(5, 2), { name: 'new', version: 9 }], { concurrency: 1, maxUnavailable: 5 })
        .catch(() => {});
      await clock.advance(2000);
      expect(await fleet.versionOf('new')).to.equal(9);
    });
  });

  describe('counts a child that a replacement has left down', () => {
    async function brokenTenant(settings) {
      const fleet = new Fleet(supervisor, entries(3, 1, { options: { backoff: true } }), settings);
      const receiver = await receive(fleet);
      fleet.onStart = ({ name }) => name === 'w0' && Promise.reject(new Error('revoked'));
      fleet.list = entries(3, 2, { options: { backoff: true } });
      await receiver.populate();
      return fleet;
    }

    for (const [maxDownWait, ms] of [
      [undefined, 600_000],
      [5000, 5000],
    ]) {
      it(`for ${ms} ms, whatever its retries, where it has no group`, async () => {
        const fleet = await brokenTenant({ maxDownWait });
        await clock.advance(ms - 1);
        expect(fleet.versions).to.deep.equal({ 1: 2 });
        await clock.advance(1);
        expect(fleet.versions).to.deep.equal({ 2: 2 });
      });
    }

    it('without a limit in a group', async () => {
      const fleet = await brokenTenant({ group: () => 'all' });
      fleet.list = [entries(1, 1, { options: { backoff: true } })[0], ...fleet.list.slice(1)];
      await clock.advance(3_600_000);
      expect(fleet.versions).to.deep.equal({ 1: 2 });
    });
  });

  describe('takes a share of a group from the members that have been ready', () => {
    const others = (version) => entries(12, version).map((entry) => ({ ...entry, name: `x${entry.name}` }));
    const cases = {
      'not from new ones': [[], others(2)],
      'not from those that cannot start': [others(9), others(9)],
      'not from those that are dropped': [others(1), []],
    };
    for (const [which, [before, after]] of Object.entries(cases)) {
      it(which, async () => {
        const fleet = new Fleet(supervisor, [...entries(4, 1), ...before], { maxUnavailable: '25%' });
        fleet.refuse(9);
        await fleet.run();
        fleet.onStart = () => sleep(1000);
        watch(fleet.run([...entries(4, 2), ...after]));
        await clock.advance(500);
        expect(fleet.count(/stop w/)).to.equal(1);
      });
    }
  });

  describe('where calls overlap', () => {
    it('keeps all of Populator.run within one concurrency', async () => {
      const fleet = new Fleet(supervisor, entries(6, 1), { concurrency: 1 });
      fleet.onStart = () => sleep(3000);
      for (let call = 0; call < 3; call++) watch(fleet.run());
      await clock.advance(2500);
      expect(fleet.count(/start/)).to.equal(1);
    });

    it('goes on with a run, though a looper that had its names has stopped', async () => {
      const fleet = new Fleet(supervisor, entries(3, 1), { minUptime: 1000 });
      await fleet.run();
      const pass = watch(fleet.run(entries(3, 2)));
      const looper = await Looper.start({ logger: false, ...fleet.settings() });
      await clock.advance(200);
      watch(looper.stop());
      await clock.advance(3000);
      expect([pass.value.replaced, fleet.versions]).to.deep.equal([['w0', 'w1', 'w2'], { 2: 3 }]);
    });

    for (const [step, list, plan] of [
      ['replacement', entries(1, 2), { replace: ['w0'] }],
      ['stop', [], { start: ['w0'] }],
    ]) {
      it(`plans the undoing of a ${step} that is under way`, async () => {
        const fleet = new Fleet(supervisor, entries(1, 1));
        await fleet.run();
        fleet.onStop = () => sleep(1000);
        watch(fleet.run(list));
        await clock.advance(100);
        expect(await fleet.plan(entries(1, 1))).to.deep.include({ ...plan, unchanged: 0 });
        await clock.advance(1000);
        fleet.onStop = undefined;
      });
    }
  });

  it('replaces a child that crashes while it waits for its turn at once', async () => {
    const fleet = new Fleet(supervisor, entries(9, 1, { options: { restart: 'temporary' } }), {
      minUptime: 1000,
    });
    const receiver = await receive(fleet);
    fleet.list = entries(9, 2);
    receiver.send('populate');
    await clock.advance(2500);
    fleet.crash('w8');
    await clock.advance(0);
    expect(fleet.log).to.include('start w8 v2');
  });

  it('starts an old version that did not come back as soon as its edit is undone', async () => {
    const fleet = new Fleet(supervisor, entries(1, 1));
    await fleet.run();
    fleet.refuse(1, 2);
    await fleet.run(entries(1, 2));
    expect((await fleet.run(entries(1, 1))).failed).to.have.length(1);
    fleet.refuse();
    expect([(await fleet.run()).restarted, fleet.versions]).to.deep.equal([['w0'], { 1: 1 }]);
  });

  it('finishes the stops that a pause held up, though the source is down by then', async () => {
    const fleet = new Fleet(supervisor, entries(4, 1), { concurrency: 1 });
    const looper = await fleet.loop();
    fleet.onStop = () => sleep(100);
    fleet.list = [];
    looper.send('populate');
    await clock.advance(50);
    await pauseOf(looper)(true);
    await clock.advance(500);
    await update(looper, { stationary: false, desiredChildren: () => Promise.reject(new Error('down')) });
    await clock.advance(60_000);
    expect(fleet.versions).to.deep.equal({});
  });

  describe('after a pause', () => {
    let fleet, receiver, pause;
    beforeEach(async () => {
      fleet = new Fleet(supervisor, entries(3, 1), { minUptime: 1000 });
      receiver = await receive(fleet);
      pause = pauseOf(receiver);
    });

    it('goes on with a restart, and restarts each child once', async () => {
      const restart = watch(receiver.restart());
      await clock.advance(500);
      await pause(true);
      await clock.advance(5000);
      expect([restart.value.deferred, states(receiver)]).to.deep.equal([
        ['w1', 'w2'],
        ['running', 'deferred', 'deferred'],
      ]);
      await pause(false);
      await clock.advance(60_000);
      expect(fleet.log.filter((line) => /^start/.test(line))).to.deep.equal([
        'start w0 v1',
        'start w1 v1',
        'start w2 v1',
      ]);
      expect(states(receiver)).to.deep.equal(['running', 'running', 'running']);
    });

    it('does not go on with an edit that was undone meanwhile, however slow the source', async () => {
      fleet.list = entries(3, 2);
      receiver.send('populate');
      await clock.advance(500);
      await pause(true);
      await clock.advance(1000);
      const list = gate();
      fleet.list = list;
      await pause(false);
      await clock.advance(5000);
      list.open(entries(3, 1));
      await clock.advance(5000);
      expect([fleet.count(/^start .* v2/), fleet.versions]).to.deep.equal([1, { 1: 3 }]);
    });
  });

  it('restarts each child once for two calls that overlap, and tells both', async () => {
    const fleet = new Fleet(supervisor, entries(3, 1), { minUptime: 1000 });
    const receiver = await receive(fleet);
    const first = watch(receiver.restart());
    await clock.advance(500);
    const second = watch(receiver.restart(['w2']));
    await clock.advance(5000);
    expect([first.value.replaced, second.value.replaced, fleet.count(/^start/)]).to.deep.equal([
      ['w0', 'w1', 'w2'],
      ['w2'],
      3,
    ]);
  });

  it('gives a resource that two entries want to the same one in plan and run, however slow the rollout', async () => {
    const onPorts = (ports) => Object.entries(ports).map(([name, version]) => ({ name, version }));
    const fleet = new Fleet(supervisor, onPorts({ x: 5, c: 1 }), {
      resources: ({ version }) => [version],
      minUptime: 5000,
    });
    await fleet.run();
    const list = onPorts({ a: 0, b: 2, x: 6, c: 0 });
    const plan = await fleet.plan(list);
    const pass = watch(fleet.run(list));
    await clock.advance(10_000);
    expect(plan).to.deep.include({ start: ['b'], replace: ['x', 'c'], deferred: ['a'] });
    expect(pass.value).to.deep.include({ started: ['b'], replaced: ['x', 'c'], deferred: ['a'] });
  });

  it('says that a child is running once it is refilled, while the source is down', async () => {
    const fleet = new Fleet(supervisor, entries(1, 1, { options: { backoff: { min: 500, jitter: 0 } } }));
    const receiver = await receive(fleet);
    fleet.refuse(1);
    await supervisor.terminateChild('w0');
    await receiver.populate();
    fleet.list = 'broken';
    fleet.refuse();
    await failure(receiver.populate(), 'INVALID_DESIRED');
    await clock.advance(1000);
    expect([fleet.versions, receiver.status()]).to.deep.equal([{ 1: 1 }, [{ name: 'w0', state: 'running' }]]);
  });

  it('asks for each stopOrder once, and keeps to it over many levels', async () => {
    const stopOrder = sinon.spy(({ name }) => -Number(name.slice(1)) % 1000);
    const fleet = new Fleet(supervisor, entries(3000, 1), { stopOrder });
    await fleet.run();
    const orders = [];
    fleet.onStop = ({ name }) => void orders.push(Number(name.slice(1)) % 1000);
    await fleet.run([]);
    expect([orders, stopOrder.callCount]).to.deep.equal([orders.toSorted((a, b) => b - a), 3000]);
  });

  describe('compares a plain object by its toJSON', () => {
    const holders = [
      (id) => ({ id, toJSON: () => id }),
      (id) => ({
        id,
        toJSON() {
          return { ...this };
        },
      }),
      (id) => ({
        id,
        toJSON() {
          return this;
        },
      }),
      (id) => [{ inner: Object.assign(Object.create(null), { toJSON: () => ({ id }) }) }],
    ];
    for (const [n, hold] of holders.entries()) {
      it(`in shape ${n + 1}`, async () => {
        const fleet = new Fleet(supervisor, entries(1, 1, { held: hold(1) }));
        await fleet.run();
        expect((await fleet.run(entries(1, 1, { held: hold(1) }))).unchanged).to.equal(1);
        expect((await fleet.run(entries(1, 1, { held: hold(2) }))).replaced).to.deep.equal(['w0']);
      });
    }

    it('and refuses the list if that or a getter throws, for a new entry and for a known one', async () => {
      const fleet = new Fleet(supervisor, entries(1, 1, { held: { toJSON: () => 1 } }));
      await fleet.run();
      const toJSON = sinon.stub().throws(new Error('boom'));
      for (const held of [{ toJSON }, Object.defineProperty({}, 'id', { get: toJSON, enumerable: true })]) {
        for (const name of ['w0', 'new']) {
          const error = await failure(fleet.run([{ name, version: 1, held }]), 'INVALID_DESIRED');
          expect(error.message).to.include(`failed for "${name}": boom`);
        }
      }
      expect(fleet.versions).to.deep.equal({ 1: 1 });
    });
  });

  it('finds a name that comes twice, or moves, in a list that begins as the one before', async () => {
    const fleet = new Fleet(supervisor, entries(1000, 1));
    await fleet.run();
    const error = await failure(fleet.run([...entries(1000, 1), { name: 'w7' }]), 'INVALID_DESIRED');
    expect(error.message).to.include('entry 1001: the name "w7" is used twice (first as entry 8)');
    expect((await fleet.run(entries(999, 1))).stopped).to.deep.equal(['w999']);
    expect((await fleet.run(entries(999, 1).reverse())).unchanged).to.equal(999);
  });
});
