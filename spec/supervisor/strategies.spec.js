import { expect } from 'chai';
import sinon from 'sinon';
import { ignore, Supervisor, whereis, worker } from 'populator';
import { echo, Journal, statuses, supervise } from '../support/children.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

describe('Supervisor', () => {
  let journal;
  beforeEach(() => (journal = new Journal()));
  const children = (...names) => names.map((name) => journal.child(name));
  const linesAfter = async (action) => {
    journal.take();
    action();
    await quiet();
    return journal.take();
  };

  describe('booting', () => {
    it('starts each child once the one before is ready, and stops each once the one after is gone', async () => {
      const [up, down] = [gate(), gate()];
      const starting = supervise([
        journal.child('a', { onStart: () => up }),
        journal.child('b', { onStop: () => down }),
      ]);
      await quiet();
      expect(journal.take()).to.deep.equal(['start a']);
      expect(await linesAfter(up.open)).to.deep.equal(['start b']);
      const supervisor = await starting;
      expect(await linesAfter(() => supervisor.stop())).to.deep.equal(['stop b']);
      expect(await linesAfter(down.open)).to.deep.equal(['stop a']);
      expect(await supervisor.exited).to.deep.equal({ reason: 'shutdown' });
    });

    it('stops what it started when a child fails, and names that child', async () => {
      const boom = new Error('boom');
      const bad = journal.child('c', { onStart: () => Promise.reject(boom) });
      const error = await failure(supervise([...children('a', 'b'), bad, ...children('d')]), 'START_FAILED');
      expect(error).to.include({ id: 'c', cause: boom });
      expect(journal.take()).to.deep.equal(['start a', 'start b', 'start c', 'stop c', 'stop b', 'stop a']);
    });

    it('calls a function for its children on every start', async () => {
      let lives = 0;
      await supervise([Supervisor.spec(async () => children(`life${++lives}`), { name: 'inner' })]);
      expect(await linesAfter(() => whereis('inner').stop())).to.deep.equal(['stop life1', 'start life2']);
      await failure(
        supervise(() => 'no list'),
        'START_FAILED',
      );
    });

    it("takes a child's id from id, name or the function's name, or makes one up", async () => {
      const poll = (self) => self.stopping;
      const supervisor = await supervise([
        worker(poll, { id: 7, name: 'x' }),
        worker(poll, { name: 'y' }),
        worker(poll),
        worker(echo),
        worker(echo),
      ]);
      const ids = supervisor.whichChildren().map(({ id }) => id);
      expect([ids.slice(0, 3), new Set(ids).size]).to.deep.equal([['7', 'y', 'poll'], 5]);
      await supervisor.terminateChild(ids[4]);
      await failure(supervise([worker(poll), worker(poll)]), 'INVALID_OPTION');
    });

    it('finishes its boot before it gives up on a child that crashes meanwhile', async () => {
      const up = gate();
      const crasher = worker(() => Promise.reject(new Error('boom')));
      const starting = supervise([crasher, journal.child('slow', { onStart: () => up })]);
      await quiet();
      up.open();
      expect((await (await starting).exited).error.code).to.equal('MAX_RESTARTS');
    });
  });

  describe('restarting', () => {
    const expected = {
      one_for_one: ['stop b', 'start b'],
      one_for_all: ['stop b', 'stop c', 'stop a', 'start a', 'start b', 'start c'],
      rest_for_one: ['stop b', 'stop c', 'start b', 'start c'],
    };
    for (const [strategy, lines] of Object.entries(expected)) {
      it(`follows ${strategy}`, async () => {
        await supervise(children('a', 'b', 'c'), { strategy });
        expect(await linesAfter(() => journal.crash('b'))).to.deep.equal(lines);
      });
    }

    const ends = {
      normal: () => journal.exit('a'),
      shutdown: () => whereis('a').stop(),
      killed: () => whereis('a').kill(),
      crashed: () => journal.crash('a'),
    };
    const restartedAfter = { permanent: Object.keys(ends), transient: ['killed', 'crashed'], temporary: [] };
    for (const [restart, reasons] of Object.entries(restartedAfter)) {
      it(`brings a ${restart} child back after: ${reasons.join(', ') || 'nothing'}`, async () => {
        const restarted = [];
        for (const [reason, end] of Object.entries(ends)) {
          const supervisor = await supervise([journal.child('a', { restart })]);
          if ((await linesAfter(end)).includes('start a')) restarted.push(reason);
          await supervisor.stop();
        }
        expect(restarted).to.deep.equal(reasons);
      });
    }

    it('charges one restart for siblings that crash together under one_for_all', async () => {
      const supervisor = await supervise(children('a', 'b'), { strategy: 'one_for_all', maxRestarts: 1 });
      await linesAfter(() => ['a', 'b'].forEach((name) => journal.crash(name)));
      expect(statuses(supervisor)).to.deep.equal(['a running', 'b running']);
    });

    it('does not restart a child that crashes while it is being stopped', async () => {
      const run = sinon.spy((self) => self.stopping.then(() => Promise.reject(new Error('late'))));
      const supervisor = await supervise([worker(run, { id: 'a' })]);
      await supervisor.terminateChild('a');
      await quiet();
      expect([run.callCount, supervisor.tree().children[0].lastExit.reason]).to.deep.equal([1, 'crashed']);
    });
  });

  describe('intensity', () => {
    it('gives up past 3 restarts in 5 s, exiting shutdown with the last crash as cause', async () => {
      const clock = fakeClock();
      const supervisor = await supervise(children('a', 'b'));
      let last;
      for (const wait of [0, 2000, 2000, 999]) {
        await clock.advance(wait);
        expect(supervisor.alive).to.equal(true);
        last = journal.crash('a');
      }
      const { reason, error } = await supervisor.exited;
      expect([reason, error.code, error.id, error.cause]).to.deep.equal([
        'shutdown',
        'MAX_RESTARTS',
        'a',
        last,
      ]);
      expect(journal.lines.at(-1)).to.equal('stop b');
    });

    it('has a window that is exact to the millisecond', async () => {
      const clock = fakeClock();
      const supervisor = await supervise(children('a'), { maxRestarts: 1, maxSeconds: 0.5 });
      const alive = [];
      for (const wait of [0, 501, 501, 501, 499]) {
        await clock.advance(wait);
        await linesAfter(() => journal.crash('a'));
        alive.push(supervisor.alive);
      }
      expect(alive).to.deep.equal([true, true, true, true, false]);
    });

    it('pays no heed to the wall clock', async () => {
      const clock = fakeClock();
      const supervisor = await supervise(children('a'), { maxRestarts: 1 });
      await linesAfter(() => journal.crash('a'));
      clock.setSystemTime(86_400_000);
      await linesAfter(() => journal.crash('a'));
      expect(supervisor.alive).to.equal(false);
    });
  });

  describe('significant children', () => {
    const jobs = () =>
      ['a', 'b'].map((name) => journal.child(name, { restart: 'transient', significant: true }));

    it('end it when any is done, under any_significant', async () => {
      const supervisor = await supervise(jobs(), { autoShutdown: 'any_significant' });
      await linesAfter(() => journal.crash('a'));
      await supervisor.terminateChild('b');
      expect(supervisor.alive).to.equal(true);
      journal.exit('a');
      expect(await supervisor.exited).to.deep.equal({ reason: 'shutdown' });
    });

    it('end it when all are done, under all_significant, counting those yet to boot', async () => {
      const quick = worker({ run() {} }, { restart: 'temporary', significant: true });
      const supervisor = await supervise([quick, ...jobs()], { autoShutdown: 'all_significant' });
      await linesAfter(() => journal.exit('a'));
      expect(supervisor.alive).to.equal(true);
      await linesAfter(() => journal.exit('b'));
      expect(supervisor.alive).to.equal(false);
    });

    it('are refused under never', async () => {
      await failure(() => Supervisor.spec(jobs()), 'INVALID_OPTION');
      await failure((await supervise()).startChild(jobs()[0]), 'INVALID_OPTION');
    });
  });

  describe('management', () => {
    it('lists and counts its children in every status', async () => {
      fakeClock();
      const supervisor = await supervise([
        journal.child('running'),
        journal.child('stopping', { onStop: never }),
        journal.child('restarting', { backoff: true }),
        journal.child('stopped', { onStart: () => ignore }),
        Supervisor.spec([], { id: 'inner' }),
      ]);
      watch(supervisor.startChild(journal.child('starting', { onStart: never })));
      supervisor.terminateChild('stopping');
      await linesAfter(() => journal.crash('restarting'));
      const rows = supervisor.whichChildren();
      for (const { id, status } of rows) expect(status).to.equal(id === 'inner' ? 'running' : id);
      const pid = whereis('running');
      expect(rows[0]).to.deep.equal({
        id: 'running',
        pid,
        name: 'running',
        type: 'worker',
        status: 'running',
        restarts: 0,
      });
      expect(rows.map((row) => row.pid !== undefined)).to.deep.equal([true, true, false, false, true, true]);
      expect(supervisor.countChildren()).to.deep.equal({ specs: 6, active: 3, supervisors: 1, workers: 5 });
    });

    it('takes a Pid for an id, and tells who is there already', async () => {
      const supervisor = await supervise(children('a'));
      const pid = whereis('a');
      expect((await failure(supervisor.startChild(journal.child('a')), 'ALREADY_STARTED')).pid).to.equal(pid);
      expect((await failure(supervisor.restartChild(pid), 'ALREADY_STARTED')).pid).to.equal(pid);
      await failure((await supervise()).terminateChild(pid), 'NOT_FOUND');
      await supervisor.terminateChild(pid);
      await failure(supervisor.startChild(journal.child('a')), 'ALREADY_PRESENT');
      const next = await supervisor.restartChild(pid);
      await supervisor.terminateChild(next);
      await supervisor.deleteChild(next);
      expect(supervisor.whichChildren()).to.deep.equal([]);
    });

    it('keeps the order of operations on one child', async () => {
      const down = gate();
      const supervisor = await supervise([journal.child('a', { onStop: () => down })]);
      const both = Promise.all([supervisor.terminateChild('a'), supervisor.restartChild('a')]);
      down.open();
      expect((await both)[1]).to.equal(whereis('a'));
    });

    it('keeps nothing of a startChild that is terminated on its way up', async () => {
      const supervisor = await supervise();
      const starting = supervisor.startChild(journal.child('a', { onStart: (self) => self.stopping }));
      await Promise.all([supervisor.terminateChild('a'), failure(starting, 'START_FAILED')]);
      expect(supervisor.whichChildren()).to.deep.equal([]);
    });

    it('lets no slow child hold up another under one_for_one', async () => {
      const supervisor = await supervise([journal.child('stuck', { onStop: never }), ...children('a')]);
      supervisor.terminateChild('stuck');
      watch(supervisor.startChild(journal.child('slow', { onStart: never })));
      expect(await linesAfter(() => journal.crash('a'))).to.deep.equal(['stop a', 'start a']);
      expect(await linesAfter(() => supervisor.startChild(journal.child('b')))).to.deep.equal(['start b']);
    });

    it('makes an operation wait for a group restart', async () => {
      const down = gate();
      const supervisor = await supervise([...children('a'), journal.child('b', { onStop: () => down })], {
        strategy: 'rest_for_one',
      });
      await linesAfter(() => journal.crash('a'));
      expect(await linesAfter(() => supervisor.startChild(journal.child('c')))).to.deep.equal([]);
      expect(await linesAfter(down.open)).to.deep.equal(['start a', 'start b', 'start c']);
    });
  });

  describe('stopping', () => {
    it('interrupts a boot', async () => {
      const starting = supervise(
        [journal.child('a', { onStart: (self) => self.sleep(1e6) }), ...children('b')],
        { name: 'top' },
      );
      await quiet();
      const [exit] = await Promise.all([whereis('top').stop(), failure(starting, 'START_FAILED')]);
      expect([exit, journal.take()]).to.deep.equal([{ reason: 'shutdown' }, ['start a', 'stop a']]);
    });

    it('interrupts a backoff, and leaves no timer', async () => {
      const clock = fakeClock();
      const supervisor = await supervise([journal.child('a', { backoff: true })]);
      await linesAfter(() => journal.crash('a'));
      await supervisor.stop();
      expect(clock.countTimers()).to.equal(0);
    });

    it('kills all descendants when it is killed', async () => {
      const supervisor = await supervise([Supervisor.spec(children('a', 'b'))]);
      expect(await supervisor.kill()).to.deep.equal({ reason: 'killed' });
      expect(journal.take().slice(2)).to.deep.equal(['stop b', 'stop a']);
    });
  });
});
