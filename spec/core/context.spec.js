import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { Agent, DynamicSupervisor, Looper, Receiver, Supervisor, worker } from 'populator';
import { dynamic, spawn, supervise } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { fakeClock, gate, quiet } from '../support/waiting.js';

describe('the async context', () => {
  const storage = new AsyncLocalStorage();
  const here = () => storage.getStore();
  const as = (name, action) => storage.run(name, action);
  after(() => storage.disable());

  const fragile = (seen, options) =>
    worker(
      {
        start: (self) =>
          void (seen.push(`start ${here()}`), self.defer(() => seen.push(`cleanup ${here()}`))),
        handle: () => Promise.reject(new Error('boom')),
      },
      options,
    );

  it("of a message is its sender's, before and after an await", async () => {
    const pid = await as('starter', () => spawn({ handle: async () => [here(), await quiet().then(here)] }));
    const callers = Array.from({ length: 400 }, (_, n) => `caller ${n % 8}`);
    const replies = await Promise.all(callers.map((name) => as(name, () => pid.call(0))));
    expect(replies).to.deep.equal(callers.map((name) => [name, name]));
  });

  it('of a send that has none is none, though it waits behind one that has', async () => {
    const seen = [];
    const pid = await as('starter', () => spawn({ handle: () => void seen.push(here()) }));
    as('first', () => pid.send(0));
    pid.send(0);
    await quiet();
    expect(seen).to.deep.equal(['first', undefined]);
  });

  it("of an agent's function is its sender's", async () => {
    const agent = await kept(Agent.start(() => []));
    as('a', () => agent.cast(async (seen) => [...seen, here()]));
    void as('b', () => agent.update((seen) => [...seen, here()]));
    expect(await as('c', () => agent.get((seen) => [...seen, here()]))).to.deep.equal(['a', 'b', 'c']);
  });

  for (const strategy of ['one_for_one', 'rest_for_one', 'one_for_all']) {
    it(`of a first life is the caller's, and of a restart the root's, under ${strategy}`, async () => {
      const [seen, slow] = [[], gate()];
      const supervisor = await as('root', () => supervise([], { strategy }));
      void as('other', () => supervisor.startChild(worker({ start: () => slow })));
      const starting = as('starter', () => supervisor.startChild(fragile(seen)));
      slow.open();
      const pid = await starting;
      as('sender', () => pid.send('crash'));
      await quiet();
      await as('stopper', () => supervisor.stop());
      expect(seen).to.deep.equal(['start starter', 'cleanup starter', 'start root', 'cleanup root']);
    });
  }

  it("of a restart after a backoff, in a subtree that a request started, is the root's", async () => {
    const [seen, clock] = [[], fakeClock()];
    const root = await as('root', () => dynamic());
    const subtree = await as('request', () =>
      root.startChild(Supervisor.spec([fragile(seen, { backoff: true })])),
    );
    as('sender', () => subtree.whichChildren()[0].pid.send('crash'));
    await as('ticker', () => clock.advance(1000));
    expect(seen).to.deep.equal(['start request', 'cleanup request', 'start root']);
  });

  it("of health checks, listeners and the logger is the root's", async () => {
    const [seen, clock] = [new Set(), fakeClock()];
    const note = (what) => () => void seen.add(`${what} ${here()}`);
    const root = await as('root', () => dynamic({ logger: { error: note('log') } }));
    as('subscriber', () => root.on('exit', note('event')));
    const pid = await as('starter', () => root.startChild(fragile([], { health: { check: note('check') } })));
    await as('ticker', () => clock.advance(10_000));
    as('sender', () => pid.send('crash'));
    await quiet();
    expect([...seen].sort()).to.deep.equal(['check root', 'event root', 'log root']);
  });

  it("of abort listeners is neither the stopper's nor that of an earlier message", async () => {
    const seen = [];
    const listen = (self) => self.signal.addEventListener('abort', () => seen.push(here()));
    const root = await as('root', () => dynamic());
    await as('starter', () => root.startChild(worker({ start: listen })));
    const pid = await root.startChild(worker({ handle: listen }));
    await as('sender', () => pid.call(0));
    await as('stopper', () => root.stop());
    expect(seen).to.deep.equal(['root', 'starter']);
  });

  it('of one restart is not changed by what an earlier one entered', async () => {
    const seen = [];
    const start = () => void (seen.push(here()), seen.length > 1 && storage.enterWith('entered'));
    const root = await as('root', () => supervise([worker({ start })]));
    for (let round = 0; round < 2; round++) await root.whichChildren()[0].pid.kill().then(quiet);
    expect(seen).to.deep.equal(['root', 'root', 'root']);
  });

  for (const Kind of [Looper, Receiver]) {
    it(`of a ${Kind.name}'s passes, and of the children that they start, is the root's`, async () => {
      const seen = new Set();
      const note = (what) => void seen.add(`${what} ${here()}`);
      const list = ['a'];
      const settings = {
        supervisor: 'pool',
        desiredChildren: () => (note('list'), list.map((name) => ({ name }))),
        childSpec: () => (note('spec'), worker({ start: () => note('start') })),
      };
      const root = await as('root', () => supervise([DynamicSupervisor.spec({ name: 'pool' })]));
      const populator = await as('starter', () => root.startChild(Kind.spec(settings)));
      await as('first', () => populator.call('populate'));
      list.push('b');
      await as('second', () => populator.call('populate'));
      await as('third', () => populator.restart());
      expect([...seen].sort()).to.deep.equal(['list root', 'spec root', 'start root']);
    });
  }
});
