import { expect } from 'chai';
import sinon from 'sinon';
import { call, DynamicSupervisor, Looper, Receiver, registered, send, whereis, worker } from 'populator';
import { kept } from '../support/cleanup.js';
import { dynamic, echo, Journal, recordingLogger, supervise } from '../support/children.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

const boom = new Error('boom');
let clock, passes, answer, settings;

function setUp() {
  [clock, passes, answer] = [fakeClock(), [], () => ['a']];
  const desiredChildren = (...args) => (passes.push(performance.now()), answer(...args));
  settings = {
    name: 'loop',
    supervisor: 'pool',
    desiredChildren,
    childSpec: () => worker(echo),
    logger: false,
  };
}

describe('Looper', () => {
  beforeEach(() => (setUp(), dynamic({ name: 'pool' })));
  const looper = (more) => kept(Looper.start({ ...settings, ...more }));

  it('makes a pass just after it starts, then 30 s after each one ends', async () => {
    answer = () => new Promise((resolve) => setTimeout(resolve, 500, ['a']));
    const onPass = sinon.spy();
    (await looper()).on('populate', onPass);
    await clock.advance(61_000);
    expect([passes, onPass.args[0][0].started]).to.deep.equal([[0, 30_500, 61_000], ['a']]);
  });

  it('applies a new step at once', async () => {
    const { agent } = await looper();
    await clock.advance(40);
    expect(await agent.get(({ step }) => step)).to.equal(30_000);
    await agent.update((old) => ({ ...old, step: 100 }));
    await clock.advance(160);
    await agent.update((old) => ({ ...old, step: Infinity }));
    await clock.advance(1e6);
    expect(passes).to.deep.equal([0, 100, 200]);
  });

  it('exits normal after maxLoops, and is then not restarted', async () => {
    const parent = await supervise([Looper.spec({ ...settings, step: 10, maxLoops: 3 })]);
    const { exited } = whereis('loop');
    await clock.advance(1000);
    expect([passes, await exited, parent.alive]).to.deep.equal([[0, 10, 20], { reason: 'normal' }, true]);
    expect(registered()).to.deep.equal(['pool', 'a']);
  });
});

describe('Receiver', () => {
  beforeEach(() => (setUp(), dynamic({ name: 'pool' })));

  it("makes a pass on 'populate', and at no other time", async () => {
    await kept(Receiver.start(settings));
    await clock.advance(1e6);
    expect(send('loop', 'populate')).to.equal(true);
    await clock.advance(1e6);
    expect(passes).to.deep.equal([1e6]);
    expect((await call('loop', 'populate')).unchanged).to.equal(1);
    await failure(() => send('loop', 'populat'), 'NO_HANDLER');
    await failure(Receiver.start({ ...settings, step: 5 }), 'INVALID_OPTION');
  });
});

for (const Kind of [Looper, Receiver]) {
  describe(`${Kind.name}, like the other,`, () => {
    let top;
    beforeEach(async () => {
      setUp();
      top = await supervise([DynamicSupervisor.spec({ name: 'pool' })], { maxRestarts: Infinity });
    });

    /** Starts one under `top`, and lets it make one pass. */
    async function started(more) {
      const loop = await top.startChild(Kind.spec({ ...settings, ...more }));
      await loop.populate();
      passes.length = 0;
      return loop;
    }

    it('keeps its settings in a registered agent, which refuses an invalid update', async () => {
      const loop = await started({ opts: ['a'] });
      expect(whereis('loop_agent')).to.equal(loop.agent);
      answer = (opts) => opts;
      await loop.agent.update((old) => ({ ...old, opts: ['b'] }));
      const edits = [
        () => null,
        (old) => ({ ...old, concurency: 1 }),
        (old) => Object.assign(old, { opts: [], timeout: -1 }),
      ];
      for (const edit of edits) await failure(loop.agent.update(edit), 'INVALID_OPTION');
      expect(await loop.populate()).to.deep.include({ started: ['b'], stopped: ['a'] });
    });

    it('uses one snapshot of the settings for a whole pass', async () => {
      const [loop, list, childSpec] = [await started(), gate(), sinon.spy()];
      answer = () => list;
      const pass = loop.populate();
      await quiet();
      await loop.agent.update((old) => ({ ...old, childSpec }));
      list.open(['b']);
      expect([(await pass).started, childSpec.called]).to.deep.equal([['b'], false]);
    });

    it('merges all triggers during a pass into one more, whose report populate() gives', async () => {
      const [loop, list] = [await started(), gate()];
      answer = () => list;
      const first = loop.populate();
      await quiet();
      answer = () => ['c'];
      const later = [loop.populate(), loop.populate()];
      loop.send('populate');
      list.open(['b']);
      const reports = await Promise.all([first, ...later]);
      await quiet();
      expect([reports.map((report) => report.started), passes.length]).to.deep.equal([
        [['b'], ['c'], ['c']],
        2,
      ]);
    });

    it('outlives a failed pass: emits, logs once, and retries with growing delays', async () => {
      const [logger, onError] = [recordingLogger(), sinon.spy()];
      const loop = (await started({ logger })).on('populateError', onError);
      answer = () => Promise.reject(boom);
      await failure(loop.populate(), 'SOURCE_FAILED');
      await clock.advance(1000);
      answer = () => ['b'];
      await clock.advance(20_000);
      expect(passes).to.deep.equal([0, 100, 300, 700, 1500]);
      expect([onError.callCount, logger.reports.length, whereis('b').alive]).to.deep.equal([4, 1, true]);
    });

    it('logs an entry that cannot start, and tries it again soon', async () => {
      const [logger, start] = [recordingLogger(), sinon.stub()];
      start.onFirstCall().throws(boom);
      await started({ logger, childSpec: () => worker({ start }) });
      await clock.advance(1000);
      expect([whereis('a').alive, logger.reports[0].err.cause]).to.deep.equal([true, boom]);
    });

    it('tells an ancestor of each pass once', async () => {
      const onPass = sinon.spy();
      top.on('populate', onPass);
      await started();
      await quiet();
      expect(onPass.callCount).to.equal(1);
    });

    it('refills its supervisor as soon as that restarts', async () => {
      await started();
      const before = whereis('a');
      await whereis('pool').kill();
      await quiet();
      expect([before.alive, whereis('a').alive, passes]).to.deep.equal([false, true, [0]]);
    });

    it('slows its refills when the children keep bringing their supervisor down', async () => {
      await top.startChild(Kind.spec({ ...settings, childSpec: () => worker(() => Promise.reject(boom)) }));
      send('loop', 'populate');
      await clock.advance(10_000);
      expect(passes.length).to.be.within(12, 40);
    });

    it('stays prompt when its supervisor restarts often, but not in quick succession', async () => {
      await started();
      for (let round = 0; round < 15; round++) {
        await clock.advance(1500);
        await whereis('pool').kill();
        await quiet();
        expect(whereis('a')?.alive).to.equal(true);
      }
    });

    it('disturbs nothing when it is restarted itself', async () => {
      await (await started()).agent.kill();
      await quiet();
      expect(await whereis('loop').populate()).to.deep.include({ started: [], replaced: [], unchanged: 1 });
    });

    it('makes a pass when the source says so, until that source is changed or it stops', async () => {
      const watches = [];
      const watched = () =>
        Object.assign(() => (passes.push(0), []), {
          watch: (notify, signal) => watches.push({ notify, signal }),
        });
      const loop = await started({ desiredChildren: watched() });
      watches[0].notify();
      await quiet();
      await loop.agent.update((old) => ({ ...old, desiredChildren: watched() }));
      watches[0].notify();
      await quiet();
      expect([passes.length, watches.map(({ signal }) => signal.aborted)]).to.deep.equal([1, [true, false]]);
      await top.terminateChild(loop);
      expect(watches[1].signal.aborted).to.equal(true);
    });

    it('outlives a watch that fails, and tries it again on the next pass', async () => {
      const logger = recordingLogger();
      settings.desiredChildren.watch = sinon.stub();
      settings.desiredChildren.watch.onFirstCall().throws(boom);
      await started({ logger });
      expect([settings.desiredChildren.watch.callCount, logger.reports[0].err.cause]).to.deep.equal([
        2,
        boom,
      ]);
    });

    it('stops promptly in the middle of a pass, which then starts nothing more', async () => {
      const [journal, up] = [new Journal(), gate()];
      answer = () => [];
      const loop = await started({
        concurrency: 1,
        childSpec: (name) => journal.child(name, { onStart: () => up }),
      });
      answer = () => ['x', 'y'];
      const pass = watch(loop.populate());
      await quiet();
      await top.terminateChild(loop);
      up.open();
      await quiet();
      expect([pass.value.code, journal.take(), clock.countTimers()]).to.deep.equal([
        'NOT_ALIVE',
        ['start x'],
        0,
      ]);
    });

    it('aborts a source that hangs when it stops', async () => {
      const loop = await started();
      answer = sinon.spy(never);
      loop.send('populate');
      await quiet();
      await top.terminateChild(loop);
      await quiet();
      expect([answer.args[0][1].signal.aborted, clock.countTimers(), whereis('loop_agent')]).to.deep.equal([
        true,
        0,
        undefined,
      ]);
    });

    it("does not start when its agent's name is taken", async () => {
      await top.startChild(worker(echo, { name: 'loop_agent' }));
      expect((await failure(Kind.start(settings), 'START_FAILED')).message).to.contain('loop_agent');
    });
  });
}
