// Faults that users of other supervisors have met. Those of Agent and of populators are with their own tests.
import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import sinon from 'sinon';
import { formatTree, Supervisor, whereis, worker } from 'populator';
import { dynamic, echo, Journal, recordingLogger, spawn, supervise } from '../support/children.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

const boom = new Error('boom');
const STRATEGIES = ['one_for_one', 'one_for_all', 'rest_for_one'];

describe('known faults', () => {
  for (const [limit, backoff] of [
    ['maxRestarts', false],
    ['maxAttempts', { maxAttempts: 3 }],
  ]) {
    it(`a child that was steady for days and then crash-loops still trips ${limit}`, async () => {
      const clock = fakeClock();
      const run = sinon.spy(async (self) => {
        if (run.callCount <= 2) await self.sleep(10 * 86_400_000);
        throw boom;
      });
      const supervisor = await supervise([worker(run, { backoff })]);
      await clock.advance(21 * 86_400_000);
      expect([run.callCount, (await supervisor.exited).error.code]).to.deep.equal([5, 'MAX_RESTARTS']);
    });
  }

  for (const strategy of STRATEGIES) {
    describe(`under ${strategy}`, () => {
      it('startChild on a stopping or stopped supervisor rejects promptly and starts nothing', async () => {
        const [journal, down] = [new Journal(), gate()];
        const supervisor = await supervise([journal.child('slow', { onStop: () => down })], { strategy });
        supervisor.terminateChild('slow');
        const queued = strategy === 'one_for_one' ? [] : [supervisor.startChild(journal.child('queued'))];
        const stopping = supervisor.stop();
        await Promise.all(
          [...queued, supervisor.startChild(journal.child('a'))].map((start) => failure(start, 'NOT_ALIVE')),
        );
        down.open();
        await stopping;
        await failure(supervisor.startChild(journal.child('b')), 'NOT_ALIVE');
        expect(journal.take()).to.deep.equal(['start slow', 'stop slow']);
      });

      for (const callback of ['start', 'run', 'handle', 'cleanup']) {
        it(`a child that awaits its ancestor's stop in ${callback} is abandoned at its deadline`, async () => {
          const clock = fakeClock();
          const stopTop = () => whereis('top').stop();
          const behaviour =
            callback === 'cleanup' ? { run: (self) => self.defer(stopTop) } : { [callback]: stopTop };
          watch(
            supervise(
              [Supervisor.spec([worker(behaviour, { name: 'a', restart: 'temporary' })], { strategy })],
              { name: 'top', strategy },
            ),
          );
          const exit = watch(whereis('top').exited);
          if (callback === 'handle') whereis('a').send();
          await clock.advance(5000);
          expect(exit.value).to.deep.equal({ reason: 'shutdown', abandoned: ['a'] });
        });
      }

      it('a child that races that stop with self.stopping ends at once', async () => {
        const run = (self) => Promise.race([whereis('top').stop(), self.stopping]);
        const top = await supervise([Supervisor.spec([], { name: 'inner', strategy })], {
          name: 'top',
          strategy,
        });
        await whereis('inner').startChild(worker(run));
        expect(await top.exited).to.deep.equal({ reason: 'shutdown' });
      });

      it('a child that calls its supervisor from start causes no endless hang', async () => {
        const clock = fakeClock();
        const start = () => whereis('top').startChild(worker(echo));
        const booting = watch(supervise([worker({ start })], { name: 'top', strategy }));
        await clock.advance(30_000);
        expect(booting.value.cause?.code ?? booting.state).to.equal(
          strategy === 'one_for_one' ? 'resolved' : 'TIMEOUT',
        );
      });

      it("nor does a nested supervisor's children function that does so", async () => {
        const clock = fakeClock();
        const children = async () => (await whereis('top').startChild(worker(echo)), []);
        const booting = watch(supervise([Supervisor.spec(children)], { name: 'top', strategy }));
        await clock.advance(30_000);
        expect(booting.state).to.equal(strategy === 'one_for_one' ? 'resolved' : 'rejected');
      });

      for (const callback of ['run', 'start']) {
        it(`a loop of crashes in ${callback} starves neither timers nor I/O`, async () => {
          // The loop ends by itself after this many lives, so that starving is a failure and not a hang.
          const most = 2e6;
          let lives = 0;
          const start = (self) => ++lives > 1 && lives < most && callback === 'start' && self.crash(boom);
          const run = (self) => (lives < most ? Promise.reject(boom) : self.stopping);
          await supervise([worker({ start, run })], { strategy, maxRestarts: 1e9 });
          await Promise.all([
            readFile(import.meta.filename),
            new Promise((resolve) => setTimeout(resolve, 5)),
          ]);
          expect(lives).to.be.within(2, most - 1);
        });
      }
    });
  }

  it('when a nested supervisor misses its deadline, every descendant is killed or named as abandoned', async () => {
    const [clock, journal] = [fakeClock(), new Journal()];
    const stuck = (name) => journal.child(name, { onStop: never, shutdown: Infinity });
    const deep = Supervisor.spec([journal.child('idle'), stuck('deep')]);
    const top = await supervise([Supervisor.spec([deep, stuck('near')], { name: 'mid', shutdown: 100 })]);
    const [stopping, mid] = [watch(top.stop()), whereis('mid')];
    await clock.advance(100);
    expect(stopping.value).to.deep.equal({ reason: 'shutdown', abandoned: ['near', 'deep'] });
    expect(await mid.exited).to.deep.equal({ reason: 'killed', abandoned: ['near', 'deep'] });
    expect([...journal.selves.values()].filter(({ pid }) => pid.alive)).to.deep.equal([]);
  });

  it('a cleanup that throws or hangs does not keep the others from running', async () => {
    const [clock, logger, ran] = [fakeClock(), recordingLogger(), []];
    const cleanups = [() => {}, never, never, sinon.stub().rejects(boom), sinon.stub().throws(boom)];
    const start = (self) => cleanups.forEach((cleanup, n) => self.defer(() => (ran.push(n), cleanup())));
    (await spawn({ start }, {}, { logger })).stop();
    await quiet();
    expect([ran, logger.reports.map(({ err }) => err)]).to.deep.equal([
      [4, 3, 2],
      [boom, boom],
    ]);
    await clock.advance(5000);
    expect(ran).to.deep.equal([4, 3, 2, 1, 0]);
  });

  it('throwing anything at all is a crash like any other', async () => {
    const circular = {};
    circular.self = circular;
    const revoked = Proxy.revocable({}, {});
    revoked.revoke();
    const hostile = {
      get message() {
        throw boom;
      },
    };
    const printed = sinon.stub(console, 'error');
    for (const thrown of [
      undefined,
      null,
      'text',
      0,
      Symbol('s'),
      circular,
      Object.create(null),
      hostile,
      revoked.proxy,
    ]) {
      const supervisor = await dynamic({ logger: console, maxRestarts: 1 });
      const raise = () => {
        throw thrown;
      };
      expect(
        Object.is(
          (await failure(supervisor.startChild(worker({ start: raise })), 'START_FAILED')).cause,
          thrown,
        ),
      ).to.equal(true);
      const pid = await supervisor.startChild(worker({ handle: raise }, { name: 'a' }));
      await failure(pid.call(), 'NOT_ALIVE');
      await quiet();
      const exit = await pid.exited;
      expect([exit.reason, Object.is(exit.error, thrown)]).to.deep.equal(['crashed', true]);
      expect(formatTree(JSON.parse(JSON.stringify(supervisor.tree())))).to.contain(
        '1 restart, last exit crashed',
      );
      whereis('a').send();
      expect((await supervisor.exited).error.code).to.equal('MAX_RESTARTS');
      await quiet();
      expect(printed.callCount, 'two crashes and the give-up').to.equal(3);
      printed.resetHistory();
    }
  });

  it('after 100,000 cycles of any kind, the heap is back near where it began', async function () {
    this.timeout(240_000);
    const { stdout } = await promisify(execFile)(process.execPath, [
      '--expose-gc',
      join(import.meta.dirname, 'heap.js'),
    ]);
    const growth = Object.entries(JSON.parse(stdout));
    expect(growth).to.have.length(12);
    // One leaked pointer a cycle would be 800,000 bytes.
    for (const [cycle, bytes] of growth) expect(bytes, cycle).to.be.below(600_000);
  });
});
