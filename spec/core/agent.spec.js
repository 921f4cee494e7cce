import { expect } from 'chai';
import { Agent, whereis } from 'populator';
import { kept } from '../support/cleanup.js';
import { recordingLogger, supervise } from '../support/children.js';
import { failure, fakeClock, quiet, watch } from '../support/waiting.js';

const boom = new Error('boom');
const failing = [
  () => {
    throw boom;
  },
  () => Promise.reject(boom),
];

describe('Agent', () => {
  it('gets, updates, gets and updates, and casts', async () => {
    const agent = await kept(Agent.start(async () => 1));
    expect(await agent.update((n) => n + 1)).to.equal(undefined);
    expect(await agent.getAndUpdate((n) => [`was ${n}`, n * 10])).to.equal('was 2');
    expect(agent.cast((n) => n + 1)).to.equal(true);
    expect([await agent.get(), await agent.get((n) => -n)]).to.deep.equal([21, -21]);
  });

  it('runs async functions one at a time', async () => {
    const agent = await kept(Agent.start(() => 0));
    const increment = (n) => new Promise((resolve) => setImmediate(resolve, n + 1));
    await Promise.all(Array.from({ length: 20 }, () => agent.update(increment)));
    expect(await agent.get()).to.equal(20);
  });

  it('rejects the caller of a function that throws, and keeps the state', async () => {
    const agent = await kept(Agent.start(() => 'kept'));
    for (const verb of ['get', 'update', 'getAndUpdate']) {
      for (const fn of failing) expect(await agent[verb](fn).catch((error) => error)).to.equal(boom);
    }
    await failure(
      agent.getAndUpdate(() => 'no pair'),
      'INVALID_OPTION',
    );
    await failure(agent.update(5), 'INVALID_OPTION');
    await failure(agent.call('raw'), 'NO_HANDLER');
    expect(await agent.get()).to.equal('kept');
  });

  it('logs a cast that throws', async () => {
    const logger = recordingLogger();
    const agent = await kept(Agent.start(() => 'kept', { logger }));
    failing.forEach((fn) => agent.cast(fn));
    await quiet();
    expect([logger.reports.map(({ err }) => err), await agent.get()]).to.deep.equal([[boom, boom], 'kept']);
  });

  it('fails to start when its first function throws', async () => {
    expect((await failure(Agent.start(failing[0]), 'START_FAILED')).cause).to.equal(boom);
    await failure(Agent.start(0), 'INVALID_OPTION');
  });

  it('begins afresh under a supervisor', async () => {
    await supervise([Agent.spec(() => [], { name: 'list' })]);
    const first = whereis('list', Agent);
    await first.update(() => ['old']);
    await first.kill();
    await quiet();
    expect(await whereis('list', Agent).get()).to.deep.equal([]);
    await failure(first.get(), 'NOT_ALIVE');
  });

  describe('called from inside its own update', () => {
    it('fails at once with a clear error, and goes on', async () => {
      const agent = await kept(Agent.start(() => 1));
      const { message } = await failure(
        agent.update(async () => (await agent.get()) + 1),
        'TIMEOUT',
      );
      expect(message).to.contain('from inside itself');
      await agent.update((n) => (agent.cast((m) => m * 10), n + 1));
      expect(await agent.get()).to.equal(20);
    });

    it('times out with a clear error after an await, and never runs the inner call', async () => {
      const clock = fakeClock();
      const agent = await kept(Agent.start(() => 1));
      const outer = watch(agent.update(() => Promise.resolve().then(() => agent.update(() => 99))));
      await clock.advance(5000);
      expect(outer.value.message).to.contain('from inside itself');
      expect(await agent.get()).to.equal(1);
    });
  });
});
