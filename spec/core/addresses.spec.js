import { expect } from 'chai';
import {
  broadcast,
  call,
  DynamicSupervisor,
  members,
  PartitionSupervisor,
  Receiver,
  Registry,
  send,
  waitFor,
  whereis,
  worker,
} from 'populator';
import { dynamic, echo, recordingLogger, spawn, supervise } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

const boom = new Error('boom');
const doing = { handle: (self, act) => act(self) };

describe('a spec as an address', () => {
  it('stands for its name', async () => {
    const spec = worker(echo, { name: 'echo' });
    const waiting = waitFor(spec);
    expect([whereis(spec), send(spec, 1)]).to.deep.equal([undefined, false]);
    await failure(call(spec, 1), 'NOT_FOUND');
    const [{ pid }] = (await supervise([spec])).whichChildren();
    expect([
      whereis(spec) === pid,
      (await waiting) === pid,
      send(spec, 1),
      await call(spec, 2),
    ]).to.deep.equal([true, true, true, 2]);
  });

  it("stands for a populator's supervisor, also after that has restarted", async () => {
    const pool = DynamicSupervisor.spec({ name: 'pool' });
    const settings = {
      name: 'filler',
      supervisor: pool,
      desiredChildren: () => ['a'],
      childSpec: () => worker(echo),
    };
    await supervise([pool, Receiver.spec(settings)]);
    await whereis('filler').populate();
    await whereis(pool).kill().then(quiet);
    expect(whereis(pool).countChildren().active).to.equal(1);
  });

  it('is refused without one', async () => {
    for (const use of [whereis, send, call, waitFor])
      await failure(() => use(worker(echo)), 'INVALID_OPTION');
  });
});

describe('a call with wait', () => {
  it('outlasts a backoff and a failed start, and a crash before its turn', async () => {
    const clock = fakeClock();
    let lives = 0;
    const start = (self) => self.sleep(10).then(() => ++lives === 2 && Promise.reject(boom));
    const waiting = watch(call('child', () => lives, { wait: true }));
    void supervise([worker({ start, ...doing }, { name: 'child', backoff: { jitter: 0 } })]);
    await clock.advance(10);
    send('child', () => Promise.reject(boom));
    const behind = watch(call('child', () => lives, { wait: true }));
    await clock.advance(1000);
    expect([waiting.value, behind.value]).to.deep.equal([1, 3]);
  });

  it('outlasts a holder that crashes in any of the microtasks after its start', async () => {
    for (let ticks = 0; ticks < 6; ticks++) {
      let lives = 0;
      const run = async (self) => {
        for (let left = ticks; left > 0; left--) await null;
        if (lives++ === 0) throw boom;
        await self.stopping;
      };
      const reply = call(`after ${ticks}`, () => 'handled', { wait: true });
      await supervise([worker({ start: async () => {}, run, ...doing }, { name: `after ${ticks}` })]);
      expect(await reply).to.equal('handled');
    }
  });

  it('is never handled twice', async () => {
    await supervise([worker(doing, { name: 'child' })]);
    await failure(
      call('child', () => Promise.reject(boom), { wait: true }),
      'NOT_ALIVE',
    );
  });

  it('has one timeout for the wait and the reply, and heeds its signal', async () => {
    const [clock, controller] = [fakeClock(), new AbortController()];
    const calls = [
      call('nobody', 0, { wait: true }),
      call('late', never, { wait: true, timeout: 1000 }),
      call('nobody', 0, { wait: true, signal: controller.signal }),
    ].map(watch);
    await clock.advance(600);
    await supervise([worker(doing, { name: 'late' })]);
    controller.abort(boom);
    await clock.advance(400);
    expect([calls[0].state, calls[1].value.code, calls[2].value]).to.deep.equal(['pending', 'TIMEOUT', boom]);
    await clock.advance(4000);
    expect([calls[0].value.code, clock.countTimers()]).to.deep.equal(['TIMEOUT', 0]);
  });
});

describe('ensureChild', () => {
  const partitioned = async () => {
    const supervisor = await kept(PartitionSupervisor.start({ partitions: 2, logger: false }));
    return {
      ensureChild: (spec) => supervisor.ensureChild('key', spec),
      terminateChild: (id) => supervisor.terminateChild(id),
    };
  };
  const kinds = {
    Supervisor: supervise,
    rest_for_one: () => supervise([], { strategy: 'rest_for_one' }),
    DynamicSupervisor: dynamic,
    PartitionSupervisor: partitioned,
  };

  for (const [kind, open] of Object.entries(kinds)) {
    it(`gives calls that race one child, also while it stops or restarts, under ${kind}`, async () => {
      const [clock, supervisor] = [fakeClock(), await open()];
      let lives = 0;
      const spec = worker(
        { start: (self) => (lives++, self.defer(async () => {}), self.sleep(10)) },
        { name: 'room', backoff: true },
      );
      const race = async () => {
        const all = Promise.all([1, 2, 3].map(() => supervisor.ensureChild(spec)));
        await clock.advance(1000);
        const pids = new Set(await all);
        expect([pids.size, pids.has(whereis(spec))]).to.deep.equal([1, true]);
        return lives;
      };
      expect([await race(), await race()]).to.deep.equal([1, 1]);
      void whereis(spec).kill();
      expect(await race()).to.equal(2);
      void supervisor.terminateChild('room');
      expect(await race()).to.equal(3);
    });
  }

  it('gives all of them the failure of that one start', async () => {
    const [supervisor, held] = [await dynamic({ template: worker({ start: (self, held) => held }) }), gate()];
    const racing = [1, 2].map(() => failure(supervisor.ensureChild([held], { id: 7 }), 'START_FAILED'));
    held.fail(boom);
    expect((await Promise.all(racing)).map(({ cause }) => cause)).to.deep.equal([boom, boom]);
  });

  it('gives all of them the failure of its last retry', async () => {
    const [clock, supervisor] = [fakeClock(), await dynamic()];
    let starts = 0;
    const start = () => {
      starts++;
      throw boom;
    };
    const spec = worker({ start }, { id: 'flaky', backoff: { atStart: true, maxAttempts: 2 } });
    const racing = [1, 2, 3].map(() => watch(supervisor.ensureChild(spec)));
    await clock.advance(60_000);
    expect([starts, racing.map(({ value }) => value.cause)]).to.deep.equal([3, [boom, boom, boom]]);
  });

  it('needs an id or a name, and ends with its supervisor', async () => {
    const supervisor = await dynamic();
    await failure(supervisor.ensureChild(worker(echo)), 'INVALID_OPTION');
    const spec = worker(echo, { id: 'slow', backoff: { min: 1e6 } });
    await (await supervisor.ensureChild(spec)).kill();
    const waiting = failure(supervisor.ensureChild(spec), 'NOT_ALIVE');
    await Promise.all([supervisor.stop(), waiting]);
  });
});

describe('a group', () => {
  const member = (group, seen = []) => ({
    start: (self) => (self.join(group), self.join(group)),
    handle: (self, message) => seen.push(message),
  });

  it('has each member once, until it leaves or exits', async () => {
    const [a, b, c] = [await spawn(member('room')), await spawn(member('room')), await spawn(doing)];
    await c.call((self) => self.join('room'));
    expect(members('room')).to.have.ordered.members([a, b, c]);
    await c.call((self) => (self.leave('room'), self.leave('other')));
    await a.kill();
    expect(members('room')).to.have.ordered.members([b]);
  });

  it('gets a broadcast past a member that is full, and one that cannot take it', async () => {
    const [seen, logger] = [[], recordingLogger()];
    await spawn(member('room'), { maxMailbox: 1 });
    await spawn({ start: member('room').start }, { id: 'deaf' }, { logger });
    await spawn(member('room', seen));
    expect([broadcast('room', 1), broadcast('room', 2), broadcast('empty', 3)]).to.deep.equal([2, 1, 0]);
    await quiet();
    expect(seen).to.deep.equal([1, 2]);
    expect(logger.text).to.contain('"deaf" has missed a broadcast to "room"');
  });

  it("belongs to the tree's registry, and takes no child that has exited", async () => {
    const registry = new Registry();
    const pid = await spawn(doing, {}, { registry });
    const self = await pid.call((own) => (own.join('room'), own));
    expect([registry.members('room').length, members('room').length, registry.registered()]).to.deep.equal([
      1,
      0,
      [],
    ]);
    await pid.stop();
    self.join('room');
    expect([registry.broadcast('room', 0), await self.send('anyone', 0)]).to.deep.equal([0, false]);
    await failure(() => self.join(7), 'INVALID_OPTION');
  });
});
