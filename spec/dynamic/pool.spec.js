import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import {
  Agent,
  call,
  DynamicSupervisor,
  metricsHandler,
  Pool,
  Populator,
  TaskSupervisor,
  worker,
} from 'populator';
import { recordingLogger, supervise } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

const boom = new Error('boom');
/** A job is a function for the child to call. */
const doing = { start: (self, version) => version, handle: (self, job, context) => job(self, context) };
const start = (options) => kept(Pool.start({ logger: false, ...options }));
const pooled = (size, options, childOptions) =>
  start({ size, template: worker(doing, childOptions), ...options });
const values = (watched) => watched.map(({ value }) => value?.code ?? value);

describe('Pool', () => {
  let clock;
  beforeEach(() => (clock = fakeClock()));
  const taking =
    (ms, value = ms) =>
    (self) =>
      self.sleep(ms).then(() => value);

  it('is a DynamicSupervisor that starts its children together', async () => {
    const starting = start({ size: 3, template: worker({ ...doing, start: (self) => self.sleep(100) }) });
    await clock.advance(100);
    const pool = await starting;
    expect([pool instanceof DynamicSupervisor, pool.stats()]).to.deep.equal([
      true,
      { size: 3, busy: 0, queued: 0 },
    ]);
  });

  it('starts jobs in order, one on each free child, and a long one holds up no other', async () => {
    const [pool, begun] = [await pooled(2), []];
    [1000, 10, 10, 10].forEach((ms, n) =>
      pool.send((self) => (begun.push([n, performance.now()]), self.sleep(ms))),
    );
    expect(pool.stats()).to.deep.equal({ size: 2, busy: 2, queued: 2 });
    await clock.advance(30);
    expect(begun).to.deep.equal([
      [0, 0],
      [1, 0],
      [2, 10],
      [3, 20],
    ]);
    expect(pool.stats()).to.deep.equal({ size: 2, busy: 1, queued: 0 });
  });

  it("runs a job in its caller's async context", async () => {
    const [pool, storage] = [await pooled(1), new AsyncLocalStorage()];
    const replies = await Promise.all(
      ['a', 'b', 'c'].map((name) => storage.run(name, () => pool.call(() => storage.getStore()))),
    );
    storage.disable();
    expect(replies).to.deep.equal(['a', 'b', 'c']);
  });

  it('rejects a job with what it throws, logs that for a send, and keeps the child', async () => {
    const logger = recordingLogger();
    const pool = await pooled(1, { logger });
    const [{ pid }] = pool.whichChildren();
    pool.send(() => Promise.reject(boom));
    expect(
      await pool
        .call(() => {
          throw boom;
        })
        .catch((error) => error),
    ).to.equal(boom);
    expect([pid.alive, logger.reports.map(({ err }) => err)]).to.deep.equal([true, [boom]]);
  });

  it('rejects only the job in the hand of a child that dies, however often that happens', async () => {
    const pool = await pooled(1);
    const jobs = Array.from({ length: 40 }, (_, n) =>
      watch(pool.call(n % 2 ? () => n : (self) => self.crash(boom))),
    );
    await clock.advance(200_000);
    expect(values(jobs)).to.deep.equal(jobs.map((_, n) => (n % 2 ? n : 'NOT_ALIVE')));
    expect([jobs[0].value.cause, pool.alive]).to.deep.equal([boom, true]);
  });

  it('gives a job that a dead child had not begun to another, still first', async () => {
    const [pool, begun] = [await pooled(1), []];
    ['a', 'b'].forEach((name) => pool.send(() => begun.push(name)));
    void pool.whichChildren()[0].pid.kill();
    await clock.advance(1000);
    expect(begun).to.deep.equal(['a', 'b']);
  });

  it('keeps the backoff of a template that has its own, or none', async () => {
    const pool = await pooled(1, { maxRestarts: 0 }, { backoff: false });
    await failure(
      pool.call((self) => self.crash(boom)),
      'NOT_ALIVE',
    );
    expect((await pool.exited).error.code).to.equal('MAX_RESTARTS');
  });

  it('refuses more than maxQueue waiting jobs', async () => {
    for (const maxQueue of [0, 2]) {
      const pool = await pooled(1, { maxQueue });
      for (let n = 0; n <= maxQueue; n++) pool.send(never);
      expect((await failure(pool.call(never), 'MAILBOX_FULL')).message).to.contain(`maxQueue is ${maxQueue}`);
      await failure(() => pool.send(never), 'MAILBOX_FULL');
    }
  });

  it('lets the call of its health check go first, even past a full queue', async () => {
    const checks = [];
    const check = (pool) => pool.call(() => checks.push(performance.now()));
    const health = { check, interval: 150, timeout: 1000, failures: 1 };
    const root = await supervise([Pool.spec({ size: 1, template: worker(doing), maxQueue: 8, health })]);
    const [{ pid: pool }] = root.whichChildren();
    const jobs = Array.from({ length: 9 }, () => watch(pool.call(taking(200))));
    await clock.advance(1800);
    expect([checks.slice(0, 2), values(jobs)]).to.deep.equal([[200, 400], jobs.map(() => 200)]);
  });

  it('refuses a template that can take no job', async () => {
    const { cause } = await failure(
      start({ size: 2, template: worker((self) => self.stopping) }),
      'START_FAILED',
    );
    expect([cause.code, cause.message.includes('handle(self, job)')]).to.deep.equal(['NO_HANDLER', true]);
    const pool = await start({ size: 0, template: worker(() => {}) });
    await failure(pool.resize(1), 'NO_HANDLER');
    expect(pool.stats().size).to.equal(0);
  });

  describe('when a caller gives up', () => {
    it('has no timeout unless it is given one, also by name', async () => {
      await pooled(1, { name: 'pool' });
      const jobs = [{}, { wait: true }].map((options) => watch(call('pool', taking(60_000), options)));
      await clock.advance(120_000);
      expect(values(jobs)).to.deep.equal([60_000, 60_000]);
    });

    it('never starts a job that waited, or that its child had yet to take', async () => {
      const [pool, begun, controller] = [await pooled(1), [], new AbortController()];
      const aborted = watch(pool.call(() => begun.push('aborted'), { signal: controller.signal }));
      controller.abort(boom);
      pool.send(taking(100));
      const late = watch(pool.call(() => begun.push('late'), { timeout: 50 }));
      await clock.advance(200);
      expect([values([aborted, late]), begun, pool.stats().busy]).to.deep.equal([[boom, 'TIMEOUT'], [], 0]);
    });

    it("aborts the job's signal, and gives the child the next one only when it is done", async () => {
      const [pool, seen] = [await pooled(1), []];
      const job = async (self, { signal }) => (await self.sleep(1000), seen.push(signal.aborted));
      const first = watch(pool.call(job, { timeout: 10 }));
      pool.send(() => seen.push(performance.now()));
      await clock.advance(10_000);
      expect([first.value.code, seen, pool.whichChildren()[0].restarts]).to.deep.equal([
        'TIMEOUT',
        [true, 1000],
        0,
      ]);
    });

    it('kills and restarts a child that is still at it after shutdown', async () => {
      const pool = await pooled(1, {}, { shutdown: 300 });
      const [{ pid }] = pool.whichChildren();
      const jobs = [watch(pool.call(never, { timeout: 10 })), watch(pool.call(() => 'next'))];
      await clock.advance(309);
      expect(pid.alive).to.equal(true);
      await clock.advance(100);
      expect([(await pid.exited).reason, values(jobs)]).to.deep.equal(['killed', ['TIMEOUT', 'next']]);
    });
  });

  describe('resize', () => {
    it('keeps jobs through an empty pool', async () => {
      const pool = await pooled(0);
      const job = pool.call(() => 'done');
      await pool.resize(2);
      expect([await job, pool.stats().size]).to.deep.equal(['done', 2]);
    });

    it('stops idle children first, and lets a busy one finish however long it takes', async () => {
      const pool = await pooled(3);
      const job = watch(pool.call(taking(60_000)));
      await pool.resize(1);
      const emptied = watch(pool.resize(0));
      const queued = watch(pool.call(() => 'later'));
      await clock.advance(59_999);
      expect([emptied.state, pool.stats()]).to.deep.equal(['pending', { size: 1, busy: 1, queued: 1 }]);
      await clock.advance(1);
      expect([job.value, emptied.state, queued.state]).to.deep.equal([60_000, 'resolved', 'pending']);
    });

    it('lets a busy child finish under brutal_kill too, until the pool stops', async () => {
      const pool = await pooled(2, {}, { shutdown: 'brutal_kill' });
      const jobs = [100, 200].map((ms) => watch(pool.call(taking(ms))));
      void pool.resize(0);
      await clock.advance(100);
      await pool.stop().then(quiet);
      expect(values(jobs)).to.deep.equal([100, 'NOT_ALIVE']);
    });

    it('ends at the last size when calls overlap', async () => {
      const pool = await start({ size: 0, template: worker({ ...doing, start: (self) => self.sleep(100) }) });
      const resizing = Promise.all([5, 1, 3].map((size) => pool.resize(size)));
      await clock.advance(100);
      await resizing;
      expect(pool.countChildren()).to.include({ specs: 3, active: 3 });
    });

    it('says what is wrong', async () => {
      await failure((await pooled(1)).resize(-1), 'INVALID_OPTION');
      await failure((await pooled(1, { maxChildren: 2 })).resize(3), 'MAX_CHILDREN');
      await failure((await start()).resize(1), 'INVALID_OPTION');
      for (const options of [{ size: 1 }, { template: worker(doing) }])
        await failure(() => Pool.spec(options), 'INVALID_OPTION');
      await failure(
        start({ size: 2, template: worker({ start: () => Promise.reject(boom) }) }),
        'START_FAILED',
      );
    });
  });

  describe('that a populator fills', () => {
    const fill = (supervisor, version, options, more) =>
      Populator.run({
        supervisor,
        desiredChildren: () => [{ name: 'a', version }],
        childSpec: (entry) => worker(doing, [entry.version], options),
        ...more,
      });
    const version = (self) => self.sleep(10_000).then(() => self.state);

    it('lets the old version finish its job, and gives the queue to the new one', async () => {
      const pool = await start();
      const jobs = [watch(pool.call(version)), watch(pool.call(version))];
      await fill(pool, 1);
      const pass = watch(fill(pool, 2));
      await clock.advance(20_000);
      expect([values(jobs), pass.value.replaced]).to.deep.equal([[1, 2], ['a']]);
    });

    it('gives no job to a version that overlaps until it is accepted', async () => {
      const pool = await start();
      await fill(pool, 1);
      void fill(pool, 2, { overlap: true }, { minUptime: 15_000 });
      await quiet();
      const jobs = [1, 2, 3].map(() => watch(pool.call(version)));
      await clock.advance(25_000);
      expect(values(jobs)).to.deep.equal([1, 1, 2]);
    });

    it('logs an entry that can take no job', async () => {
      const logger = recordingLogger();
      await fill(await start({ logger }), 1, {}, { childSpec: () => worker((self) => self.stopping) });
      expect(logger.reports.map(({ id }) => id)).to.deep.equal(['a']);
    });

    it('gives no job to a child that cannot take one', async () => {
      const pool = await start();
      for (const spec of [worker(never), Agent.spec(() => 0), DynamicSupervisor.spec()])
        await pool.startChild(spec);
      pool.send(never);
      expect(pool.stats()).to.deep.equal({ size: 3, busy: 0, queued: 1 });
    });
  });

  describe('that stops', () => {
    it('finishes the jobs in hand within shutdown, and refuses or counts the others', async () => {
      const logger = recordingLogger();
      const pool = await pooled(2, { logger });
      const jobs = [100, 60_000, 1].map((ms) => watch(pool.call(taking(ms))));
      pool.send(never);
      void pool.resize(0);
      const stopping = watch(pool.stop());
      await clock.advance(5000);
      expect([values(jobs), stopping.state, logger.reports[0].dropped]).to.deep.equal([
        [100, 'NOT_ALIVE', 'NOT_ALIVE'],
        'resolved',
        1,
      ]);
      expect(pool.send(never)).to.equal(false);
    });

    it('finishes the queued jobs too with drain', async () => {
      const pool = await pooled(2, { drain: true });
      const jobs = [1, 2, 3, 4, 5].map((n) => watch(pool.call(taking(10_000, n))));
      const stopping = watch(pool.stop());
      await failure(pool.call(never), 'NOT_ALIVE');
      await clock.advance(30_000);
      expect([values(jobs), stopping.value]).to.deep.equal([[1, 2, 3, 4, 5], { reason: 'shutdown' }]);
    });

    it('does not drain for ever with children that crash before they begin on a job', async () => {
      const template = worker({ ...doing, run: (self) => self.crash(boom) });
      const pool = await start({ size: 2, template, drain: true });
      const [job, stopping] = [watch(pool.call(() => 'done')), watch(pool.stop())];
      await clock.advance(30_000);
      expect([job.value.code, stopping.state, clock.countTimers()]).to.deep.equal([
        'NOT_ALIVE',
        'resolved',
        0,
      ]);
    });

    it('restarts its children while it drains, but does not wait for one that cannot start', async () => {
      let starts = 0;
      const template = worker({ ...doing, start: () => (++starts > 3 ? Promise.reject(boom) : starts) });
      const pool = await start({ size: 1, template, drain: true });
      const [crash, life] = [(self) => self.crash(boom), (self) => self.state];
      const jobs = [crash, life, crash, life, crash, life].map((job) => watch(pool.call(job)));
      await quiet();
      const stopping = watch(pool.stop());
      await clock.advance(30_000);
      expect(values(jobs)).to.deep.equal(['NOT_ALIVE', 2, 'NOT_ALIVE', 3, 'NOT_ALIVE', 'NOT_ALIVE']);
      expect([stopping.value, starts]).to.deep.equal([{ reason: 'shutdown' }, 4]);
    });
  });

  it('shows its queue in the metrics, as a TaskSupervisor does', async () => {
    const root = await supervise([
      Pool.spec({ name: 'pool', size: 1, template: worker(doing) }),
      TaskSupervisor.spec({ name: 'tasks', concurrency: 2 }),
    ]);
    const [pool, tasks] = root.whichChildren().map(({ pid }) => pid);
    const held = gate();
    for (let n = 0; n < 3; n++) [pool.call(() => held), tasks.run(() => held)].forEach(watch);
    let body;
    metricsHandler(root)(
      { method: 'GET', url: '/metrics' },
      { writeHead() {}, end: (text) => (body = text) },
    );
    expect(body.match(/^populator_jobs.*/gm)).to.deep.equal([
      'populator_jobs{supervisor="pool",status="running"} 1',
      'populator_jobs{supervisor="pool",status="queued"} 2',
      'populator_jobs{supervisor="tasks",status="running"} 2',
      'populator_jobs{supervisor="tasks",status="queued"} 1',
    ]);
  });
});
