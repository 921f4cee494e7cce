import { expect } from 'chai';
import sinon from 'sinon';
import { whereis, worker } from 'populator';
import { Journal, statuses, supervise } from '../support/children.js';
import { failure, fakeClock, never, quiet } from '../support/waiting.js';

describe('backoff', () => {
  let clock, starts;
  beforeEach(() => ([clock, starts] = [fakeClock(), []]));

  /** A child whose n-th life lasts `lifetimes[n]`, or no time at all. */
  const crasher = (backoff, lifetimes = []) =>
    worker(
      async (self) => {
        const lifetime = lifetimes[starts.push(performance.now()) - 1];
        if (lifetime) await self.sleep(lifetime);
        throw new Error('boom');
      },
      { id: 'a', backoff },
    );

  it("waits longer each time, up to max, and spares the supervisor's budget", async () => {
    const supervisor = await supervise([crasher({ min: 10, max: 100, factor: 3, jitter: 0 })], {
      maxRestarts: 0,
    });
    await clock.advance(350);
    expect(starts).to.deep.equal([0, 10, 40, 130, 230, 330]);
    expect(supervisor.tree().children[0]).to.include({ status: 'restarting', restarts: 5, restartIn: 80 });
  });

  it('moves each delay by up to the jitter, either way', async () => {
    sinon.stub(Math, 'random').returns(1).onFirstCall().returns(0);
    await supervise([crasher(true)]);
    await clock.advance(320);
    expect(starts).to.deep.equal([0, 80, 320]);
  });

  it('begins anew after a life that lasted resetAfter', async () => {
    await supervise([crasher({ jitter: 0, resetAfter: 1000 }, [0, 999, 1000])]);
    await clock.advance(2400);
    expect(starts).to.deep.equal([0, 100, 1299, 2399]);
  });

  it('gives up past maxAttempts', async () => {
    const supervisor = await supervise([crasher({ maxAttempts: 2 })], { maxRestarts: 100 });
    await clock.advance(10_000);
    expect([starts.length, (await supervisor.exited).error.code]).to.deep.equal([3, 'MAX_RESTARTS']);
  });

  it('refuses restart and delete while it waits, and is called off by terminate', async () => {
    const supervisor = await supervise([crasher(true)]);
    await quiet();
    await failure(supervisor.restartChild('a'), 'RESTARTING');
    await failure(supervisor.deleteChild('a'), 'RESTARTING');
    await supervisor.terminateChild('a');
    await clock.advance(60_000);
    expect([starts.length, statuses(supervisor)]).to.deep.equal([1, ['a stopped']]);
  });

  describe('in a group', () => {
    let journal, supervisor;
    beforeEach(async () => {
      journal = new Journal();
      const children = [
        journal.child('a'),
        journal.child('b', { backoff: { jitter: 0 } }),
        journal.child('c'),
      ];
      supervisor = await supervise(children, { strategy: 'rest_for_one' });
      journal.crash('b');
      await quiet();
      journal.take();
    });

    it('keeps the siblings down for the wait', async () => {
      expect(statuses(supervisor)).to.deep.equal(['a running', 'b restarting', 'c restarting']);
      await clock.advance(100);
      expect(journal.take()).to.deep.equal(['start b', 'start c']);
    });

    it('lets the siblings go when the wait is called off', async () => {
      await supervisor.terminateChild('b');
      await quiet();
      expect(statuses(supervisor)).to.deep.equal(['a running', 'b stopped', 'c running']);
    });

    it("is cut short by an earlier sibling's restart", async () => {
      journal.crash('a');
      await clock.advance(1000);
      expect(journal.take()).to.deep.equal(['stop a', 'start a', 'start b', 'start c']);
    });
  });
});

describe('health checks', () => {
  it('crash a child after that many failures in a row: false, a throw, or no answer', async () => {
    const clock = fakeClock();
    const answers = [
      () => false,
      () => false,
      () => {},
      () => false,
      () => Promise.reject(new Error('sick')),
      never,
    ];
    const check = sinon.spy(() => answers.shift()?.());
    const journal = new Journal();
    await supervise([journal.child('a', { health: { check, interval: 100, timeout: 50, failures: 3 } })]);
    const first = whereis('a');
    await clock.advance(649);
    expect([first.alive, check.callCount, check.alwaysCalledWithExactly(first)]).to.deep.equal([
      true,
      6,
      true,
    ]);
    await clock.advance(1);
    const { reason, error } = await first.exited;
    expect([reason, error.code, error.cause.code]).to.deep.equal(['crashed', 'UNHEALTHY', 'TIMEOUT']);
    await clock.advance(100);
    expect(check.lastCall.args[0]).to.equal(whereis('a'));
  });

  it('end with the life, even in the middle of a check', async () => {
    const clock = fakeClock();
    const supervisor = await supervise([new Journal().child('a', { health: { check: never } })]);
    await clock.advance(10_001);
    await supervisor.stop();
    expect(clock.countTimers()).to.equal(0);
  });
});
