// What a Pool and a TaskSupervisor have in common. A job is a function that gets a `self` and a signal.
import { expect } from 'chai';
import { Pool, TaskSupervisor, worker } from 'populator';
import { recordingLogger } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, quiet, watch } from '../support/waiting.js';

const template = worker({ handle: (self, job, { signal }) => job(self, signal) });
const kinds = {
  async Pool(size, options) {
    const queue = await kept(Pool.start({ size, template, logger: false, ...options }));
    return { queue, run: (job, jobOptions) => queue.call(job, jobOptions) };
  },
  async TaskSupervisor(concurrency, options) {
    const queue = await kept(TaskSupervisor.start({ concurrency, logger: false, ...options }));
    return { queue, run: (job, jobOptions) => queue.run((self) => job(self, self.signal), jobOptions) };
  },
};

const taking = (ms) => (self, signal) =>
  new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, 'done');
    signal.addEventListener('abort', () => (clearTimeout(timer), reject(signal.reason)));
  });
const endsOf = (jobs) => jobs.map(({ state, value }) => value?.limit ?? value?.code ?? value ?? state);

for (const [kind, open] of Object.entries(kinds)) {
  describe(`the queue of a ${kind}`, () => {
    let clock;
    beforeEach(() => (clock = fakeClock()));

    it('begins higher priorities first, and equals in order', async () => {
      const [{ run }, begun] = [await open(1), []];
      const priorities = [-5, undefined, 1, -1, 0, 1, 0.5, Infinity, -Infinity, -1];
      await Promise.all(priorities.map((priority, n) => run(async () => begun.push(n), { priority })));
      expect(begun).to.eql([0, 7, 2, 5, 6, 1, 4, 3, 9, 8]);
    });

    it('limits the wait and the run apart, and says which limit it was', async () => {
      const { run } = await open(1);
      const jobs = [
        run(taking(100), { queueTimeout: 10 }),
        run(() => expect.fail('It began.'), { queueTimeout: 99 }),
        run(taking(40), { runTimeout: 50 }),
        run(taking(60), { runTimeout: 50 }),
        run(taking(60), { timeout: 200, queueTimeout: 500, runTimeout: 500 }),
      ].map(watch);
      await clock.advance(1000);
      expect(endsOf(jobs)).to.eql(['done', 'queueTimeout', 'done', 'runTimeout', 'timeout']);
      expect([1, 3, 4].map((n) => jobs[n].value.code)).to.eql(['TIMEOUT', 'TIMEOUT', 'TIMEOUT']);
      expect(jobs[1].value.message).to.include('did not begin within its queueTimeout of 99 ms');
      expect(jobs[3].value.message).to.include('runTimeout of 50 ms');
    });

    it("takes its supervisor's limits where a job has none of its own", async () => {
      const { run } = await open(1, { queueTimeout: 10, runTimeout: 50 });
      const jobs = [
        run(taking(60)),
        run(taking(1)),
        run(taking(60), { queueTimeout: Infinity, runTimeout: Infinity }),
      ].map(watch);
      await clock.advance(1000);
      expect(endsOf(jobs)).to.eql(['runTimeout', 'queueTimeout', 'done']);
    });

    it('begins a job with a queueTimeout of 0 only if there is room at once', async () => {
      const { run } = await open(1, { queueTimeout: 0 });
      const jobs = [run(taking(10)), run(taking(10))].map(watch);
      await clock.advance(100);
      expect(endsOf(jobs)).to.eql(['done', 'queueTimeout']);
    });

    it('goes on answering 20 jobs a second when it gets 30, with queueTimeout', async () => {
      const [{ run }, jobs] = [await open(2, { queueTimeout: 500, runTimeout: 600 }), []];
      for (let n = 0; n < 150; n++) {
        jobs.push(watch(run(taking(100))));
        await clock.advance(n % 3 === 0 ? 34 : 33);
      }
      await clock.advance(1000);
      const late = endsOf(jobs.slice(-90));
      expect(late.filter((end) => end === 'done').length).to.be.within(59, 62);
      expect(new Set(late)).to.eql(new Set(['done', 'queueTimeout']));
    });

    it('times out a job that higher priorities keep waiting', async () => {
      const { run } = await open(1, { queueTimeout: 150 });
      const jobs = [0, 0, 1].map((priority) => watch(run(taking(100), { priority })));
      await clock.advance(1000);
      expect(endsOf(jobs)).to.eql(['done', 'queueTimeout', 'done']);
    });

    it('resolves onRoom once fewer than that many wait, and onIdle once all is done', async () => {
      const { queue, run } = await open(1);
      await Promise.all([queue.onIdle(), queue.onRoom(1)]);
      for (let n = 0; n < 4; n++) void run(taking(10));
      const waits = [queue.onRoom(3), queue.onRoom(1), queue.onIdle()];
      const times = Promise.all(waits.map((wait) => wait.then(() => performance.now())));
      await clock.advance(100);
      expect(await times).to.eql([10, 30, 40]);
    });

    it('is not idle while the caller of the last job hands in the next', async () => {
      const { queue, run } = await open(1);
      let left = 3;
      const crawl = async () => {
        while (left > 0) await run(taking(10)).then(() => left--);
      };
      void crawl();
      const leftAtIdle = queue.onIdle().then(() => left);
      await clock.advance(100);
      expect(await leftAtIdle).to.equal(0);
    });

    it('is not idle while a job whose caller has given up goes on', async () => {
      const [{ queue, run }, held] = [await open(1), gate()];
      watch(run(() => held, { timeout: 10 }));
      const idle = watch(queue.onIdle());
      await clock.advance(100);
      expect(idle.state).to.equal('pending');
      held.open();
      await quiet();
      expect(idle.state).to.equal('resolved');
    });

    for (const how of ['stop', 'kill']) {
      it(`leaves nobody waiting in onIdle or onRoom after a ${how}`, async () => {
        const { queue, run } = await open(1);
        for (let n = 0; n < 3; n++) watch(run(taking(10)));
        const waits = [queue.onIdle(), queue.onRoom(1), queue[how]()].map(watch);
        await clock.advance(100);
        expect(waits.map(({ state }) => state)).to.eql(['resolved', 'resolved', 'resolved']);
      });
    }

    it('logs one line when every job awaits another of the same queue', async () => {
      const logger = recordingLogger();
      const { run } = await open(2, { logger });
      const nesting = () => run(() => 'inner');
      for (const job of [taking(10), taking(10), nesting, nesting]) watch(run(job));
      await clock.advance(10_000);
      expect(logger.reports.map(({ message }) => /deadlock.*must not await its own/.test(message))).to.eql([
        true,
      ]);
    });

    it('logs nothing while some job can still end and make room', async () => {
      const logger = recordingLogger();
      const { run } = await open(2, { logger });
      const jobs = [run(taking(5000)), run(() => run(() => 'inner'))].map(watch);
      await clock.advance(10_000);
      expect([endsOf(jobs), logger.reports]).to.eql([['done', 'inner'], []]);
    });

    it('names the option that is wrong', async () => {
      const { queue, run } = await open(1);
      const wrongs = [{ priority: '1' }, { priority: NaN }, { queueTimeout: -1 }, { runTimeout: '1s' }];
      for (const options of wrongs) {
        const [name] = Object.keys(options);
        expect((await failure(run(taking(1), options), 'INVALID_OPTION')).message).to.include(name);
        expect((await failure(open(1, options), 'INVALID_OPTION')).message).to.include(name);
      }
      for (const count of [0, 1.5, undefined]) await failure(queue.onRoom(count), 'INVALID_OPTION');
    });
  });
}

describe('TaskSupervisor.resize', () => {
  let clock;
  beforeEach(() => (clock = fakeClock()));

  it('pauses at 0, lets those that run finish, and goes on by priority', async () => {
    const [{ queue, run }, begun] = [await kinds.TaskSupervisor(1), []];
    const first = watch(run(taking(10)));
    queue.resize(0);
    const others = [{}, { priority: 1 }, { queueTimeout: 50 }, { runTimeout: 50 }].map((options, n) =>
      watch(run((...args) => (begun.push(n), taking(10)(...args)), options)),
    );
    const idle = watch(queue.onIdle());
    await clock.advance(100);
    expect([first.value, begun, idle.state]).to.eql(['done', [], 'pending']);
    queue.resize(2);
    expect(queue.stats()).to.eql({ busy: 2, queued: 1 });
    await clock.advance(100);
    expect([begun, endsOf(others), idle.state]).to.eql([
      [1, 0, 3],
      ['done', 'done', 'queueTimeout', 'done'],
      'resolved',
    ]);
  });

  it('does not drain for ever while it is paused', async () => {
    const { queue, run } = await kinds.TaskSupervisor(1, { drain: true });
    const jobs = [run(taking(10)), run(taking(10))].map(watch);
    queue.resize(0);
    const stopping = watch(queue.stop());
    await clock.advance(100);
    expect([endsOf(jobs), stopping.state]).to.eql([['done', 'NOT_ALIVE'], 'resolved']);
    await failure(() => queue.resize(1), 'NOT_ALIVE');
  });

  it('takes a whole number from 0, or Infinity', async () => {
    const { queue } = await kinds.TaskSupervisor(1);
    queue.resize(Infinity);
    for (const wrong of [-1, 1.5, '2', undefined]) await failure(() => queue.resize(wrong), 'INVALID_OPTION');
  });
});
