import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import sinon from 'sinon';
import { Agent, registry, worker } from 'populator';
import { dynamic, echo, recordingLogger, spawn } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

const boom = new Error('boom');

async function spawnSelf() {
  let self;
  await spawn({ start: (own) => void (self = own) });
  return self;
}

describe('self.race', () => {
  it('settles as the promise does', async () => {
    const self = await spawnSelf();
    expect(await self.race(Promise.resolve(1))).to.equal(1);
    expect(await self.race(Promise.reject(boom)).catch((error) => error)).to.equal(boom);
  });

  it('rejects when the child must stop, which is a clean stop, and hears a later rejection', async () => {
    const work = gate();
    const pid = await spawn((self) => self.race(work));
    expect(await pid.stop()).to.deep.equal({ reason: 'shutdown' });
    work.fail(boom);
    await quiet();
  });

  it('rejects after the stop, and harms nothing if it is not awaited', async () => {
    const self = await spawnSelf();
    void self.race(never());
    await self.pid.stop();
    void self.race(Promise.reject(boom));
    expect((await self.race(Promise.resolve(1)).catch((error) => error)).name).to.equal('AbortError');
    await quiet();
  });

  it('lets timers run beside a loop that swallows the rejection', async () => {
    const clock = fakeClock();
    let isOver = false;
    const run = async (self) => {
      while (!isOver) await self.race(never()).catch(() => {});
    };
    const stopping = watch((await spawn(run)).stop());
    await clock.advance(5000);
    isOver = true;
    expect(stopping.value.reason).to.equal('killed');
  });

  it('refuses a function', async () => {
    const self = await spawnSelf();
    await failure(() => self.race(async () => {}), 'INVALID_OPTION');
  });
});

describe('self.defer', () => {
  it('returns a function that takes back that one cleanup', async () => {
    const [self, seen] = [await spawnSelf(), []];
    const twice = () => seen.push('twice');
    const undo = self.defer(twice);
    self.defer(() => seen.push('middle'));
    self.defer(twice);
    undo();
    undo();
    await self.pid.stop();
    undo();
    self.defer(() => seen.push('late'))();
    expect(seen).to.deep.equal(['twice', 'middle', 'late']);
  });

  it('lets a cleanup take back one that has yet to run', async () => {
    const [self, cleanup] = [await spawnSelf(), sinon.spy()];
    self.defer(self.defer(cleanup));
    await self.pid.stop();
    expect(cleanup.called).to.equal(false);
  });
});

describe('a signal that many calls share', () => {
  it('has one listener of ours, which aborts them all and then goes', async () => {
    const [pid, controller] = [await spawn({ handle: never }), new AbortController()];
    const calls = Array.from({ length: 30 }, () => watch(pid.call(0, { signal: controller.signal })));
    expect(getEventListeners(controller.signal, 'abort')).to.have.length(1);
    controller.abort(boom);
    await quiet();
    expect(calls.map(({ value }) => value)).to.deep.equal(Array(30).fill(boom));
    expect(getEventListeners(controller.signal, 'abort')).to.have.length(0);
  });

  it("gives no warning as a child's own, whoever listens", async () => {
    const [self, warn] = [await spawnSelf(), sinon.stub(process, 'emitWarning')];
    for (let n = 0; n < 30; n++) self.signal.addEventListener('abort', () => {});
    expect(warn.called).to.equal(false);
  });
});

describe('a call that fails', () => {
  async function placeOfTheCall(action) {
    await action();
  }
  const errorOf = (call) => placeOfTheCall(call).catch((error) => error);

  it('shows where it was awaited when it times out', async () => {
    const [clock, pid] = [fakeClock(), await spawn({ handle: never })];
    const agent = await kept(Agent.start(() => 0));
    const errors = [() => pid.call(0), () => agent.get(never), () => registry.waitFor('nobody')].map(errorOf);
    await clock.advance(5000);
    for (const error of await Promise.all(errors)) {
      expect([error.code, error.stack.includes('placeOfTheCall')]).to.deep.equal(['TIMEOUT', true]);
    }
  });

  it('shows that to each caller when the child dies, or is dead', async () => {
    const pid = await spawn({ handle: never });
    const errors = [errorOf(() => pid.call(0)), errorOf(() => pid.call(1))];
    await pid.kill();
    for (const error of await Promise.all([...errors, errorOf(() => pid.call(2))])) {
      expect([error.code, error.stack.includes('placeOfTheCall')]).to.deep.equal(['NOT_ALIVE', true]);
    }
  });

  it('shows that on the console when it crashes its caller', async () => {
    const [clock, print] = [fakeClock(), sinon.stub(console, 'error')];
    const pid = await spawn({ handle: never });
    await spawn(() => placeOfTheCall(() => pid.call(0)), {}, { logger: console });
    await clock.advance(5000);
    expect(print.firstCall.args[0]).to.contain('did not answer').and.contain('placeOfTheCall');
  });
});

describe('a behaviour with a near miss', () => {
  const warningsOf = (...behaviours) => {
    const warn = sinon.stub(process, 'emitWarning');
    behaviours.forEach((behaviour) => worker(behaviour));
    warn.restore();
    return warn.args.map(([message]) => message);
  };

  it('is warned of once, however often it is made', () => {
    const made = () => ({ start: () => 'once', hanle() {}, stop() {} });
    expect(warningsOf(made(), made())).to.deep.equal([
      "worker: the behaviour's function hanle is never called. Did you mean handle?",
      "worker: the behaviour's function stop is never called. To clean up, use self.defer(cleanup) in start.",
    ]);
  });

  it('is warned of in a class, in a module, and by another name', () => {
    class Misspelt {
      run() {}
      Start() {}
    }
    const module = { __proto__: null, default: { start() {}, onMessage() {} } };
    expect(warningsOf(new Misspelt(), module).map((text) => text.split('. ')[1])).to.deep.equal([
      'Did you mean start?',
      'Did you mean handle?',
    ]);
  });

  it('is not warned of for other exports, data, or functions that it uses', () => {
    const own = {
      start(self) {
        self.defer(() => this.stop());
      },
      stop() {},
    };
    expect(warningsOf({ ...echo, stats() {}, handler() {}, runs: 3, restart() {} }, own)).to.deep.equal([]);
  });

  it('is told the cure if it has no callback at all', async () => {
    expect((await failure(() => worker({ hanle() {} }), 'INVALID_OPTION')).message).to.contain(
      'mean handle?',
    );
  });
});

describe('an agent that stops', () => {
  const castAndStop = async (options) => {
    const [logger, seen] = [recordingLogger(), []];
    const agent = await Agent.start(() => 0, { logger, ...options });
    for (let n = 0; n < 10; n++) agent.cast(async () => seen.push(n));
    await agent.stop().then(quiet);
    return [seen.length, logger.reports.map(({ dropped }) => dropped)];
  };

  it('counts the casts that it drops', async () => expect(await castAndStop()).to.deep.equal([0, [10]]));
  it('runs them with drain', async () => expect(await castAndStop({ drain: true })).to.deep.equal([10, []]));
});

describe('a child with drain', () => {
  it('handles what it has accepted when it ends by itself too, and cleans up last', async () => {
    const seen = [];
    const start = (self) => void self.defer(() => seen.push('cleanup'));
    const handle = (self, message) => (message === 'quit' ? self.exit() : void seen.push(message));
    const pid = await spawn({ start, handle }, { drain: true });
    ['quit', 'more'].forEach((message) => pid.send(message));
    expect([await pid.exited, seen]).to.deep.equal([{ reason: 'normal' }, ['more', 'cleanup']]);
  });

  it('is killed at shutdown, and counts what is left', async () => {
    const [clock, logger] = [fakeClock(), recordingLogger()];
    const pid = await spawn({ handle: (self) => self.sleep(2000) }, { drain: true }, { logger });
    for (let n = 0; n < 10; n++) pid.send(n);
    const stopping = watch(pid.stop());
    await clock.advance(5000);
    expect([stopping.value.reason, logger.reports[0].dropped]).to.deep.equal(['killed', 7]);
  });

  it('tells its run to stop if a handler crashes meanwhile, even with an abort error', async () => {
    const handle = () => AbortSignal.abort().throwIfAborted();
    const pid = await spawn({ run: (self) => self.stopping, handle }, { drain: true });
    pid.send(0);
    expect((await pid.stop()).reason).to.equal('crashed');
  });

  it('is stopped at once while it starts', async () => {
    const supervisor = await dynamic();
    const starting = watch(
      supervisor.startChild(worker({ start: (self) => self.stopping, ...echo }, { drain: true })),
    );
    const [{ pid }] = supervisor.whichChildren();
    pid.send(0);
    expect(await pid.stop()).to.deep.equal({ reason: 'shutdown' });
    await quiet();
    expect(starting.state).to.equal('rejected');
  });
});
