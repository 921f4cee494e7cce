import { expect } from 'chai';
import sinon from 'sinon';
import {
  Agent,
  ignore,
  Populator,
  Receiver,
  registered,
  Registry,
  Supervisor,
  whereis,
  worker,
} from 'populator';
import { dynamic, echo, Journal, statuses, supervise } from '../support/children.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

const NOTHING = {
  stationary: false,
  started: [],
  stopped: [],
  replaced: [],
  restarted: [],
  unchanged: 0,
  failed: [],
};
const boom = new Error('boom');

for (const [kind, startSupervisor] of [
  ['Supervisor', () => supervise()],
  ['DynamicSupervisor', () => dynamic()],
]) {
  describe(`a pass on a ${kind}`, () => {
    let supervisor, journal;
    beforeEach(async () => ([supervisor, journal] = [await startSupervisor(), new Journal()]));

    const settingsFor = (list, more) => ({
      supervisor,
      desiredChildren: () => list,
      childSpec: (entry) => journal.child(entry.name ?? entry, entry.options),
      ...more,
    });
    const run = (list, more) => Populator.run(settingsFor(list, more));
    const failing = { onStart: () => Promise.reject(boom) };

    it('stops the surplus, replaces the changed, then starts the missing, and plans the same', async () => {
      expect(await run(['a', 'b', { name: 'c', v: 1 }])).to.deep.equal({
        ...NOTHING,
        started: ['a', 'b', 'c'],
      });
      journal.take();
      const list = ['d', { name: 'c', v: 2 }, 'a'];
      expect(await Populator.plan(settingsFor(list))).to.deep.equal({
        start: ['d'],
        stop: ['b'],
        replace: ['c'],
        restart: [],
        unchanged: 1,
      });
      expect(journal.take()).to.deep.equal([]);
      expect(await run(list)).to.deep.equal({
        ...NOTHING,
        started: ['d'],
        stopped: ['b'],
        replaced: ['c'],
        unchanged: 1,
      });
      expect(journal.take()).to.deep.equal(['stop b', 'stop c', 'start c', 'start d']);
      expect(await run([])).to.deep.equal({ ...NOTHING, stopped: ['a', 'c', 'd'] });
      expect(supervisor.whichChildren()).to.deep.equal([]);
    });

    it("makes the entry's name the id and name, and asks for a spec only to start one", async () => {
      const childSpec = sinon.spy(() => worker(echo, { id: 'other', name: 'another' }));
      const desiredChildren = sinon.spy(() => [7, { name: 8 }]);
      for (let pass = 0; pass < 2; pass++) await run(undefined, { childSpec, desiredChildren, opts: 'opts' });
      expect([statuses(supervisor), registered()]).to.deep.equal([
        ['7 running', '8 running'],
        ['7', '8'],
      ]);
      expect(childSpec.args).to.deep.equal([
        [7, 'opts'],
        [{ name: 8 }, 'opts'],
      ]);
      expect(desiredChildren.args[0][0]).to.equal('opts');
    });

    it('takes an iterable, an async iterable or a promise of one', async () => {
      async function* generate() {
        yield 'c';
      }
      for (const [list, name] of [
        [new Set(['a']), 'a'],
        [Promise.resolve(['b'].values()), 'b'],
        [generate(), 'c'],
      ]) {
        expect((await run(list)).started).to.deep.equal([name]);
      }
    });

    it('goes by key and version', async () => {
      const settings = { key: ({ id }) => id, version: ({ url }) => url, childSpec: () => worker(echo) };
      await run([{ id: 1, url: 'a', seen: 1 }], settings);
      expect((await run([{ id: 1, url: 'a', seen: 2 }], settings)).unchanged).to.equal(1);
      expect((await run([{ id: 1, url: 'b', seen: 2 }], settings)).replaced).to.deep.equal(['1']);
    });

    it('sees an edit in place, and no change in a restart', async () => {
      const entry = { name: 'a', tags: ['x'] };
      await run([entry]);
      journal.crash('a');
      await quiet();
      expect((await run([entry])).unchanged).to.equal(1);
      entry.tags.push('y');
      expect((await run([entry])).replaced).to.deep.equal(['a']);
    });

    it('with register: false lets two pools use the same names', async () => {
      for (const pool of [supervisor, await dynamic()]) {
        expect((await run(['a'], { supervisor: pool, register: false })).started).to.deep.equal(['a']);
      }
      expect([registered(), (await run([], { register: false })).stopped]).to.deep.equal([[], ['a']]);
    });

    it('owns named children, but no nameless one and no populator', async () => {
      await supervisor.startChild(worker(echo, { id: 'nameless' }));
      await supervisor.startChild(worker(echo, { id: 'x', name: 'named' }));
      await supervisor.startChild(Receiver.spec({ name: 'receiver', ...settingsFor([]) }));
      expect((await run([])).stopped).to.deep.equal(['named']);
      expect((await run(['receiver'])).failed[0].error.code).to.equal('ALREADY_STARTED');
      expect(statuses(supervisor)).to.deep.equal(['nameless running', 'receiver running']);
    });

    it('spares a named supervisor that has a populator below it', async () => {
      await supervisor.startChild(Supervisor.spec([Receiver.spec(settingsFor([]))], { name: 'control' }));
      expect(await run([])).to.deep.equal(NOTHING);
    });

    it('starts a child again that is still being terminated', async () => {
      const down = gate();
      const list = [{ name: 'a', options: { onStop: () => down } }];
      await run(list);
      supervisor.terminateChild('a');
      const pass = run(list);
      await quiet();
      down.open();
      expect([(await pass).restarted, statuses(supervisor)]).to.deep.equal([['a'], ['a running']]);
    });

    it('refuses an async childSpec by name', async () => {
      const { failed } = await run(['a'], { childSpec: () => Promise.reject(boom) });
      expect(failed[0].error.message).to.match(/^childSpec: it must not be async/);
    });

    it('neither stops nor replaces what owns disowns', async () => {
      await run(['mine', 'yours', { name: 'theirs', v: 1 }]);
      const report = await run([{ name: 'theirs', v: 2 }], { owns: (name) => name === 'mine' });
      expect(report).to.deep.equal({ ...NOTHING, stopped: ['mine'], unchanged: 1 });
    });

    it('adopts a child that is there, and follows changes from then on', async () => {
      await supervisor.startChild(worker(echo, { id: 'x', name: 'a' }));
      await supervisor.startChild(worker(echo, { id: 'b' }));
      expect(await run([{ name: 'a', v: 1 }, 'b'])).to.deep.equal({ ...NOTHING, unchanged: 2 });
      expect(await run([{ name: 'a', v: 2 }])).to.deep.equal({ ...NOTHING, replaced: ['a'], stopped: ['b'] });
    });

    it('starts a stopped child again', async () => {
      await run(['a']);
      await supervisor.terminateChild('a');
      expect(await run(['a'])).to.deep.equal({
        ...NOTHING,
        [kind === 'Supervisor' ? 'restarted' : 'started']: ['a'],
      });
    });

    it('leaves a child in backoff to its supervisor, unless its entry changes or goes', async () => {
      const clock = fakeClock();
      const list = ['a', 'b', 'c'].map((name) => ({ name, options: { backoff: true } }));
      await run(list);
      for (const name of 'abc') journal.crash(name);
      await quiet();
      expect(await run([list[0], 'b'])).to.deep.equal({
        ...NOTHING,
        unchanged: 1,
        replaced: ['b'],
        stopped: ['c'],
      });
      expect([statuses(supervisor), clock.countTimers()]).to.deep.equal([['a restarting', 'b running'], 1]);
    });

    it('calls nothing when stationary', async () => {
      const settings = { supervisor: 'nobody', desiredChildren: sinon.stub().throws(), stationary: true };
      expect(await run([], settings)).to.deep.equal({ ...NOTHING, stationary: true });
      expect((await Populator.plan(settingsFor([], settings))).start).to.deep.equal([]);
    });

    it('lands an entry that cannot start in failed, and goes on', async () => {
      const specs = {
        a: () => journal.child('a', failing),
        b: sinon.stub().throws(boom),
        c: () => 'no spec',
        d: () => worker(echo),
        e: () => worker({ start: () => ignore }),
      };
      const { started, failed } = await run(Object.keys(specs), { childSpec: (name) => specs[name]() });
      expect(started).to.deep.equal(['d']);
      expect(failed.map(({ name, error }) => `${name} ${error.code}`)).to.have.members([
        'a START_FAILED',
        'b START_FAILED',
        'c INVALID_OPTION',
      ]);
    });

    describe('that is refused changes nothing', () => {
      beforeEach(async () => (await run(['a', 'b', 'c', 'd']), journal.take()));
      afterEach(() => expect(journal.take()).to.deep.equal([]));

      it('when the source throws, even part way', async () => {
        function* partly() {
          yield 'x';
          throw boom;
        }
        for (const desiredChildren of [sinon.stub().throws(boom), sinon.stub().rejects(boom), partly]) {
          expect((await failure(run([], { desiredChildren }), 'SOURCE_FAILED')).cause).to.equal(boom);
        }
      });

      it('when the source hangs: it times out, and its late answer is dropped', async () => {
        const [clock, late] = [fakeClock(), gate()];
        const desiredChildren = sinon.stub().returns(late);
        const pass = watch(run([], { desiredChildren }));
        await clock.advance(29_999);
        expect(pass.state).to.equal('pending');
        await clock.advance(1);
        expect([pass.value.code, pass.value.cause.code]).to.deep.equal(['SOURCE_FAILED', 'TIMEOUT']);
        expect(desiredChildren.args[0][1].signal.aborted).to.equal(true);
        late.open([]);
        await quiet();
        expect((await run(['a', 'b', 'c', 'd'])).unchanged).to.equal(4);
      });

      it('when it gives no list, a nameless entry or a name twice', async () => {
        for (const list of [
          undefined,
          null,
          'abc',
          { a: {} },
          ['x', {}],
          [null],
          [''],
          [{ name: NaN }],
          [1, '1'],
        ]) {
          await failure(run(list), 'INVALID_DESIRED');
        }
        expect((await failure(run(['x', 'y', { name: 'x' }]), 'INVALID_DESIRED')).message).to.equal(
          'desiredChildren, entry 3: the name "x" is used twice (first as entry 1). Nothing was changed.',
        );
      });

      it('when key, version or owns throws', async () => {
        for (const callback of ['key', 'version', 'owns']) {
          expect(
            (await failure(run(['a'], { [callback]: sinon.stub().throws(boom) }), 'INVALID_DESIRED')).cause,
          ).to.equal(boom);
        }
      });

      it('when version fails for a new entry, or is async', async () => {
        await failure(run(['new'], { version: sinon.stub().throws(boom) }), 'INVALID_DESIRED');
        await failure(run(['a'], { version: async () => 1 }), 'INVALID_DESIRED');
      });

      it('when it would stop more than maxRemovals', async () => {
        for (const maxRemovals of [1, '25%', '49.9%'])
          await failure(run(['a', 'b', 'x'], { maxRemovals }), 'TOO_MANY_REMOVALS');
      });

      it('when a setting is wrong', async () => {
        const wrong = [
          { childSpec: undefined },
          { concurrency: 0 },
          { maxRemovals: '200%' },
          { supervisor: {} },
          { step: 1 },
        ];
        for (const settings of wrong) await failure(run([], settings), 'INVALID_OPTION');
      });
    });

    it('may stop exactly maxRemovals', async () => {
      await run(['a', 'b', 'c', 'd']);
      expect((await run(['a', 'b', 'c'], { maxRemovals: '25%' })).stopped).to.deep.equal(['d']);
      expect((await run(['a'], { maxRemovals: 2 })).stopped).to.deep.equal(['b', 'c']);
    });

    describe('whose replacement fails', () => {
      const bad = [{ name: 'a', options: failing }, 'b'];
      let clock;
      beforeEach(async () => {
        clock = fakeClock();
        await run(['a', 'b']);
        journal.take();
      });

      it('brings the old child back, in its place', async () => {
        const { replaced, failed } = await run(bad);
        expect([replaced, failed[0].name, failed[0].error.cause]).to.deep.equal([[], 'a', boom]);
        expect(journal.take()).to.deep.equal(['stop a', 'start a', 'stop a', 'start a']);
        expect(statuses(supervisor)).to.deep.equal(['a running', 'b running']);
        expect((await run(['a', 'b'])).unchanged).to.equal(2);
      });

      it('tries the same entry again after growing delays, and another at once', async () => {
        const tries = [];
        for (let time = 0; time <= 8000; time += 500) {
          expect((await run(bad)).failed).to.have.length(1);
          if (journal.take().length > 0) tries.push(time);
          await clock.advance(500);
        }
        expect(tries).to.deep.equal([0, 1000, 3000, 7000]);
        expect((await run([{ name: 'a', mended: true }, 'b'])).replaced).to.deep.equal(['a']);
      });

      it('never stops the old child when childSpec throws', async () => {
        const childSpec = sinon.stub().throws(boom);
        for (let pass = 0; pass < 2; pass++) expect((await run(bad, { childSpec })).failed).to.have.length(1);
        expect(childSpec.callCount).to.equal(1);
        expect(journal.take()).to.deep.equal([]);
      });

      it('says so when the old child does not come back either', async () => {
        let isDown = false;
        const childSpec = () => worker({ start: () => isDown && Promise.reject(boom) });
        await run(['c'], { childSpec });
        isDown = true;
        const { failed } = await run([{ name: 'c' }], { childSpec });
        expect(failed[0].error.message).to.contain('The old version did not come back');
      });

      it('waits ten times as long as a slow failure took', async () => {
        const slow = [{ name: 'a', options: { onStart: never, startTimeout: 3000 } }, 'b'];
        const tries = [];
        while (performance.now() <= 33_000) {
          run(slow);
          await quiet();
          if (journal.take().includes('stop a')) tries.push(performance.now());
          await clock.advance(3000);
          journal.take();
        }
        expect(tries).to.deep.equal([0, 33_000]);
      });

      it('does not hold to minUptime where the old child was in a crash loop', async () => {
        const looping = (v) => ({ name: 'a', v, options: { backoff: true } });
        await run([looping(1)]);
        journal.crash('a');
        await quiet();
        expect((await run([looping(2)], { minUptime: 1000 })).replaced).to.deep.equal(['a']);
      });

      it('also undoes one that dies within minUptime', async () => {
        const pass = watch(run([{ name: 'a' }, { name: 'b' }], { minUptime: 1000 }));
        await clock.advance(999);
        const error = journal.crash('a');
        await clock.advance(1000);
        expect([pass.value.failed[0].error.cause, pass.value.replaced]).to.deep.equal([error, ['b']]);
        expect((await run(['a', { name: 'b' }])).unchanged).to.equal(2);
      });
    });

    describe('with slow children', () => {
      const many = (count, more) => Array.from({ length: count }, (_, n) => ({ name: `w${n}`, ...more }));
      const inFlight = (status) =>
        supervisor.whichChildren().filter((child) => child.status === status).length;

      for (const concurrency of [undefined, 3]) {
        it(`keeps ${concurrency ?? 64} starts or stops in flight`, async () => {
          const [up, down] = [gate(), gate()];
          for (const [list, status, opened] of [
            [many(70, { options: { onStart: () => up, onStop: () => down } }), 'starting', up],
            [[], 'stopping', down],
          ]) {
            const pass = run(list, { concurrency });
            await quiet();
            expect(inFlight(status)).to.equal(concurrency ?? 64);
            opened.open();
            await pass;
            expect(supervisor.countChildren().active).to.equal(list.length);
          }
        });
      }

      for (const maxUnavailable of [undefined, 2]) {
        it(`keeps ${maxUnavailable ?? 1} replacements in flight`, async () => {
          const up = gate();
          await run(many(5));
          const pass = run(many(5, { options: { onStart: () => up } }), { maxUnavailable });
          await quiet();
          expect(inFlight('running')).to.equal(5 - (maxUnavailable ?? 1));
          up.open();
          expect((await pass).replaced).to.have.length(5);
        });
      }

      it('makes a second pass wait, source and all', async () => {
        const [up, desiredChildren] = [gate(), sinon.stub().returns([])];
        run(many(1, { options: { onStart: () => up } }));
        const second = run([], { desiredChildren });
        await quiet();
        expect(desiredChildren.called).to.equal(false);
        up.open();
        expect((await second).stopped).to.deep.equal(['w0']);
      });

      it('rejects when its supervisor stops under it', async () => {
        const pass = run(many(3, { options: { onStart: never } }), { concurrency: 1 });
        await quiet();
        await Promise.all([supervisor.kill(), failure(pass, 'NOT_ALIVE')]);
        expect(journal.take()).to.deep.equal(['start w0', 'stop w0']);
      });
    });

    it('lets the event loop turn while it fills a large pool', async () => {
      const sizes = new Set();
      const pass = watch(
        run(
          Array.from({ length: 50_000 }, (_, n) => n),
          { childSpec: () => worker(echo), concurrency: Infinity },
        ),
      );
      while (pass.state === 'pending')
        sizes.add((await new Promise(setImmediate), supervisor.countChildren().active));
      expect([...sizes].filter((size) => size > 0 && size < 50_000).length).to.be.at.least(4);
    });

    it("tells the supervisor's listeners", async () => {
      const [onPass, onError] = [sinon.spy(), sinon.spy()];
      supervisor.on('populate', onPass).on('populateError', onError);
      const [report, error] = [await run(['a']), await failure(run(null), 'INVALID_DESIRED')];
      expect([onPass.args, onError.args]).to.deep.equal([[[report]], [[error]]]);
    });
  });
}

describe('the supervisor of a pass', () => {
  const settings = { desiredChildren: () => ['a'], childSpec: () => worker(echo) };

  it('is looked up by name on each pass, also for a Pid that has exited', async () => {
    await failure(Populator.run({ ...settings, supervisor: 'pool' }), 'NOT_FOUND');
    await supervise([Supervisor.spec([], { name: 'pool' }), Agent.spec(() => 0, { name: 'agent' })]);
    for (const supervisor of ['pool', whereis('pool')]) {
      await whereis('pool').kill();
      await quiet();
      expect((await Populator.run({ ...settings, supervisor })).started).to.deep.equal(['a']);
    }
    await failure(Populator.run({ ...settings, supervisor: 'agent' }), 'INVALID_OPTION');
  });

  it('may be in a registry of its own', async () => {
    const registry = new Registry();
    await dynamic({ name: 'pool', registry });
    await Populator.run({ ...settings, supervisor: 'pool', registry });
    expect([registry.registered(), registered()]).to.deep.equal([['pool', 'a'], []]);
  });

  it('is not kept from booting for ever by a pass that its children function awaits', async () => {
    const clock = fakeClock();
    const children = () => Populator.run({ ...settings, supervisor: 'top' }).then(() => []);
    const booting = watch(supervise(children, { name: 'top' }));
    await clock.advance(30_000);
    expect(booting.value.cause.code).to.equal('TIMEOUT');
  });
});
