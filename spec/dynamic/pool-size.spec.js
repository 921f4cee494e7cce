import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { call, ignore, Pool, Populator, worker } from 'populator';
import { recordingLogger } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, quiet, watch } from '../support/waiting.js';

const handle = (self, job, context) => job(self, context);
const start = (options, behaviour, childOptions) =>
  kept(Pool.start({ logger: false, template: worker({ handle, ...behaviour }, childOptions), ...options }));
const taking = (ms) => (self) => self.sleep(ms).then(() => self.pid);
const states = (watched) => watched.map(({ state, value }) => value?.code ?? state);

describe('a Pool with a range of sizes', () => {
  let clock;
  beforeEach(() => (clock = fakeClock()));

  it('starts a child for each job that waits, up to max, and stops idle ones down to min', async () => {
    const pool = await start({ size: { min: 1, max: 4 } }, { start: () => {} });
    const sizes = [pool.stats().size];
    for (let n = 0; n < 5; n++) sizes.push((pool.send(taking(100)), pool.stats().size));
    for (const ms of [30_099, 1, 100_000]) sizes.push((await clock.advance(ms), pool.stats().size));
    expect(sizes).to.eql([1, 1, 2, 3, 4, 4, 4, 1, 1]);
  });

  it('counts a child that is starting, and goes back to none', async () => {
    const pool = await start({ size: { max: 4 }, idleTimeout: 50 }, { start: (self) => self.sleep(100) });
    expect(pool.stats().size).to.equal(0);
    for (let round = 0; round < 2; round++) {
      const jobs = [pool.call(taking(10)), pool.call(taking(10))].map(watch);
      await clock.advance(150);
      expect([states(jobs), pool.stats().size]).to.eql([['resolved', 'resolved'], 2]);
      await clock.advance(10);
      expect(pool.stats().size).to.equal(0);
    }
  });

  it('shrinks under a trickle of jobs', async () => {
    const pool = await start({ size: { max: 4 }, idleTimeout: 100 });
    for (let n = 0; n < 4; n++) pool.send(taking(10));
    for (let n = 0; n < 10; n++) await clock.advance(20).then(() => pool.send(taking(10)));
    expect(pool.stats().size).to.equal(1);
  });

  it('starts a child for a job that comes while the last one stops', async () => {
    const slowToStop = {
      start: (self) => void self.defer(() => new Promise((done) => setTimeout(done, 50))),
    };
    const pool = await start({ size: { max: 1 }, idleTimeout: 0 }, slowToStop);
    pool.send(taking(10));
    await clock.advance(20);
    const job = watch(pool.call(taking(10)));
    await clock.advance(100);
    expect(job.state).to.equal('resolved');
  });

  it('keeps an idle child that has called keepAlive, and counts from the release', async () => {
    const pool = await start({ size: { max: 2 }, idleTimeout: 100 });
    const release = await pool.call((self) => self.keepAlive());
    await clock.advance(1000);
    release();
    await clock.advance(99);
    expect(pool.stats().size).to.equal(1);
    await clock.advance(1);
    expect(pool.stats().size).to.equal(0);
  });

  it('shrinks although its children have health checks', async () => {
    const health = { interval: 20, check: (pid) => pid.call((self) => self.sleep(15)) };
    const pool = await start({ size: { max: 1 }, idleTimeout: 100 }, {}, { health });
    pool.send(taking(10));
    await clock.advance(1000);
    expect(pool.stats().size).to.equal(0);
  });

  it('does not count the jobs that it can grow for against maxQueue', async () => {
    const pool = await start({ size: { max: 2 }, maxQueue: 0 }, { start: (self) => self.sleep(10) });
    const jobs = [1, 2, 3].map(() => watch(pool.call(taking(10))));
    await clock.advance(100);
    expect(states(jobs)).to.eql(['resolved', 'resolved', 'MAILBOX_FULL']);
  });

  it('fails the waiting jobs if its only child cannot start, and tries again for the next', async () => {
    let isBroken = true;
    const pool = await start(
      { size: { max: 2 } },
      { start: () => isBroken && Promise.reject(new Error('no')) },
    );
    const jobs = [1, 2, 3].map(() => watch(pool.call(() => {})));
    await quiet();
    isBroken = false;
    expect([states(jobs), await pool.call(() => 'mended')]).to.eql([Array(3).fill('START_FAILED'), 'mended']);
  });

  it('leaves the jobs to the children that it has if no more can start, and tries once a second', async () => {
    let starts = 0;
    const once = { start: () => ++starts > 1 && Promise.reject(new Error('no')) };
    const pool = await start({ size: { min: 1, max: 2 } }, once);
    const jobs = Array.from({ length: 25 }, () => watch(pool.call(taking(100))));
    await clock.advance(2500);
    expect([new Set(states(jobs)), starts]).to.eql([new Set(['resolved']), 4]);
  });

  it('fails the jobs of a template that has no handler, or that declines to start', async () => {
    const useless = await start({ size: { max: 2 } }, { handle: undefined, start: () => {} });
    const declining = await start({ size: { max: 2 } }, { start: () => ignore });
    const jobs = [useless, useless, useless, declining].map((pool) => watch(pool.call(1)));
    await clock.advance(5000);
    expect(states(jobs)).to.eql(['NO_HANDLER', 'NO_HANDLER', 'NO_HANDLER', 'START_FAILED']);
  });

  it('does not start a child in the async context of the job that it is for', async () => {
    const storage = new AsyncLocalStorage();
    const pool = await start({ size: { max: 1 } }, { start: () => storage.getStore() });
    const seen = storage.run('ann', () => pool.call((self) => [self.state, storage.getStore()]));
    expect(await seen).to.eql([undefined, 'ann']);
  });

  it('finishes its queue with drain, though no child is up yet', async () => {
    const pool = await start(
      { size: { max: 2 }, drain: true, maxJobs: 1 },
      { start: (self) => self.sleep(10) },
    );
    const all = [...[1, 2, 3, 4, 5].map(() => pool.call(taking(10))), pool.stop()].map(watch);
    await clock.advance(100);
    expect([new Set(states(all)), clock.countTimers()]).to.eql([new Set(['resolved']), 0]);
  });

  it('grows for a waiting job once a child that awaited its restart is removed', async () => {
    const pool = await start({ size: { max: 1 } });
    await (await pool.call((self) => self.pid)).kill();
    const job = watch(pool.call(() => {}));
    await pool.terminateChild(pool.whichChildren()[0].id);
    await clock.advance(100);
    expect(job.state).to.equal('resolved');
  });

  it('is paused by resize(0), and can be given another range', async () => {
    const pool = await start({ size: { max: 2 } });
    await pool.resize(0);
    for (let n = 0; n < 5; n++) pool.send(taking(10));
    await clock.advance(100);
    expect(pool.stats()).to.eql({ size: 0, busy: 0, queued: 5 });
    await pool.resize({ min: 1, max: 3 });
    expect(pool.stats()).to.eql({ size: 3, busy: 3, queued: 2 });
    await clock.advance(100_000);
    expect(pool.stats().size).to.equal(1);
  });

  it('names what is wrong', async () => {
    const wrongs = [
      [{ size: { min: 3, max: 2 } }, 'min (3) must not be more than max (2)'],
      [{ size: { most: 2 } }, 'most'],
      [{ size: { max: 1.5 } }, 'max'],
      [{ size: '2' }, 'size'],
      [{ size: 1, idleTimeout: -1 }, 'idleTimeout'],
      [{ size: 1, maxJobs: 0 }, 'maxJobs'],
      [{ size: 1, unrefWhenIdle: 1 }, 'unrefWhenIdle'],
      [{ module: 'a.js' }, 'a module or a template, not both'],
    ];
    for (const [options, words] of wrongs)
      expect((await failure(start(options), 'INVALID_OPTION')).message).to.include(words);
  });
});

describe('the children of a Pool', () => {
  let clock;
  beforeEach(() => (clock = fakeClock()));
  /** For each job, the number of the life that did it. */
  const livesOf = (pids) => pids.map((pid) => [...new Set(pids)].indexOf(pid));

  for (const shutdown of [100, 'brutal_kill']) {
    it(`are replaced after maxJobs, with no backoff and no report (shutdown: ${shutdown})`, async () => {
      const logger = recordingLogger();
      const pool = await start({ size: 1, maxJobs: 2, logger }, {}, { shutdown, backoff: false });
      const pids = await Promise.all(Array.from({ length: 20 }, () => pool.call((self) => self.pid)));
      expect(livesOf(pids)).to.eql(pids.map((_, n) => n >> 1));
      expect([logger.reports, pool.whichChildren()[0].restarts]).to.eql([[], 0]);
    });
  }

  it('count a job that threw or was aborted towards maxJobs, but not one that never began', async () => {
    const [pool, held, controller] = [await start({ size: 1, maxJobs: 3 }), gate(), new AbortController()];
    const { signal } = controller;
    const [{ pid: first }] = pool.whichChildren();
    const jobs = [
      pool.call(() => held, { signal }),
      pool.call(() => {}, { signal }),
      pool.call(() => Promise.reject(new Error('no'))),
      pool.call((self) => self.pid === first),
      pool.call((self) => self.pid === first),
    ].map(watch);
    await quiet();
    controller.abort();
    held.open();
    await quiet();
    expect(jobs.slice(3).map(({ value }) => value)).to.eql([true, false]);
  });

  it('are replaced after maxJobs under a populator, which finds nothing to change', async () => {
    const pool = await kept(Pool.start({ maxJobs: 1, logger: false }));
    const populate = () =>
      Populator.run({ supervisor: pool, desiredChildren: () => ['a'], childSpec: () => worker({ handle }) });
    await populate();
    const pids = await Promise.all([1, 2, 3].map(() => pool.call((self) => self.pid)));
    await quiet();
    expect([livesOf(pids), (await populate()).started]).to.eql([[0, 1, 2], []]);
  });

  it('back off if the one that replaces them cannot start', async () => {
    let starts = 0;
    const flaky = { start: () => [2, 3].includes(++starts) && Promise.reject(new Error('no')) };
    const pool = await start({ size: 1, maxJobs: 1 }, flaky);
    const jobs = [1, 2].map(() => watch(pool.call(() => {})));
    await quiet();
    expect(starts).to.equal(2);
    await clock.advance(1000);
    expect(states(jobs)).to.eql(['resolved', 'resolved']);
  });

  it('begin their backoff anew after a finished job', async () => {
    const pool = await start({ size: 1 });
    const crash = (self) => self.crash(new Error('boom'));
    const jobs = Array.from({ length: 200 }, (_, n) => watch(pool.call(n % 20 === 9 ? crash : () => {})));
    await clock.advance(10 * 100);
    expect(jobs.filter(({ state }) => state === 'resolved').length).to.equal(190);
  });

  it('still back off further while no job is finished', async () => {
    const pool = await start({ size: 1 });
    for (let n = 0; n < 10; n++) pool.send((self) => self.crash(new Error('boom')));
    await clock.advance(1000);
    expect(pool.stats().queued).to.be.at.least(4);
  });
});

describe('a job that is sent, or that goes by name', () => {
  it('has a priority and limits too', async () => {
    const [clock, logger, begun] = [fakeClock(), recordingLogger(), []];
    const pool = await start({ size: 1, name: 'pool', logger });
    pool.send(taking(100));
    pool.send(() => begun.push('late'), { queueTimeout: 10 });
    pool.send(() => begun.push('sent'), { priority: 1 });
    void call('pool', () => begun.push('by name'), { priority: 2, wait: true });
    await clock.advance(100);
    expect(begun).to.eql(['by name', 'sent']);
    expect(logger.text).to.include('did not begin within its queueTimeout');
  });

  it('is refused an option that the holder of the name lacks', async () => {
    const pool = await start({ size: 1, name: 'pool' });
    await pool.startChild(worker({ handle }, { name: 'plain' }));
    for (const [name, options] of [
      ['plain', { priority: 1 }],
      ['pool', { export: 'a' }],
    ])
      await failure(call(name, 1, options), 'INVALID_OPTION');
  });
});

describe('a Pool with drain', () => {
  it('stops a child whose trial ends during the drain', async () => {
    const [clock, pool] = [fakeClock(), await Pool.start({ drain: true, logger: false })];
    const options = { supervisor: pool, childSpec: () => worker({ handle }), minUptime: 100 };
    const run = (version) => Populator.run({ ...options, desiredChildren: () => [{ name: 'a', version }] });
    await run(1);
    await pool.terminateChild('a');
    watch(run(2));
    await clock.advance(10);
    const all = [pool.call(taking(300)), pool.stop()].map(watch);
    await clock.advance(1000);
    expect(states(all)).to.eql(['resolved', 'resolved']);
  });
});
