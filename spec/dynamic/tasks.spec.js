import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { TaskSupervisor } from 'populator';
import { recordingLogger } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

const boom = new Error('boom');
const start = (options) => kept(TaskSupervisor.start({ logger: false, ...options }));
const values = (watched) => watched.map(({ value }) => value?.code ?? value);
const sleeping = (self, ms) => self.sleep(ms).then(() => ms);

describe('TaskSupervisor', () => {
  it('settles as the task does, after its cleanups, and logs nothing that the caller hears', async () => {
    const [logger, seen] = [recordingLogger(), []];
    const tasks = await start({ logger });
    const task = (self, act) => (self.defer(() => quiet().then(() => seen.push('cleanup'))), act());
    seen.push(await tasks.run(task, [() => 'result']));
    seen.push(await tasks.run(task, [() => Promise.reject(boom)]).catch((error) => error));
    seen.push(await tasks.run((self) => self.crash(boom)).catch((error) => error));
    expect(seen).to.deep.equal(['cleanup', 'result', 'cleanup', boom, boom]);
    expect([logger.reports, tasks.countChildren().specs]).to.deep.equal([[], 0]);
  });

  it('shows running tasks as children, and starts queued ones in order, each in the context of its caller', async () => {
    const [tasks, held, storage, begun] = [
      await start({ concurrency: 2 }),
      gate(),
      new AsyncLocalStorage(),
      [],
    ];
    const fetchPage = () => (begun.push(storage.getStore()), held);
    const all = Promise.all([...'abcde'].map((name) => storage.run(name, () => tasks.run(fetchPage))));
    expect([tasks.stats(), tasks.whichChildren()[0].id.split('#')[0]]).to.deep.equal([
      { busy: 2, queued: 3 },
      'fetchPage',
    ]);
    held.open();
    await all;
    storage.disable();
    expect(begun).to.deep.equal([...'abcde']);
  });

  it('gets through a long queue of tasks that end at once, and lets timers in', async () => {
    const [tasks, held] = [await start({ concurrency: 1 }), gate()];
    let [done, doneAtTimer] = [0, 0];
    const all = [tasks.run(() => held), ...Array.from({ length: 30_000 }, () => tasks.run(() => done++))];
    held.open();
    setImmediate(() => (doneAtTimer = done));
    await Promise.all(all);
    expect([done, doneAtTimer < done]).to.deep.equal([30_000, true]);
  });

  it('refuses more than maxQueue waiting tasks, and bad arguments', async () => {
    const tasks = await start({ concurrency: 1, maxQueue: 1 });
    [tasks.run(never), tasks.run(never)].forEach(watch);
    await failure(tasks.run(never), 'MAILBOX_FULL');
    for (const args of [['text'], [never, 1], [never, [], { timeot: 1 }]])
      await failure(tasks.run(...args), 'INVALID_OPTION');
    await failure(start({ concurrency: 0 }), 'INVALID_OPTION');
  });

  it('stops a task whose caller gives up, and rejects after its cleanups', async () => {
    const [clock, tasks] = [fakeClock(), await start()];
    const task = (self) => (
      self.defer(() => new Promise((resolve) => setTimeout(resolve, 50))),
      self.sleep(1000)
    );
    const controller = new AbortController();
    const runs = [tasks.run(task, { timeout: 100 }), tasks.run(task, [], { signal: controller.signal })].map(
      watch,
    );
    await clock.advance(100);
    controller.abort(boom);
    await clock.advance(49);
    expect(values(runs)).to.deep.equal([undefined, undefined]);
    await clock.advance(1);
    expect([values(runs), tasks.stats().busy]).to.deep.equal([['TIMEOUT', boom], 0]);
    expect(await tasks.run(never, { signal: controller.signal }).catch((error) => error)).to.equal(boom);
  });

  it('does not make the caller wait for a task that ignores the stop, which keeps its place until it is killed', async () => {
    const [clock, tasks] = [fakeClock(), await start({ concurrency: 1 })];
    const runs = [
      tasks.run(never, { timeout: 100 }),
      tasks.run(() => 'late', { timeout: 200 }),
      tasks.run(() => 'next'),
    ].map(watch);
    await clock.advance(200);
    expect(values(runs)).to.deep.equal(['TIMEOUT', 'TIMEOUT', undefined]);
    await clock.advance(5000);
    expect(runs[2].value).to.equal('next');
  });

  it('waits for the cleanups of a task that takes its time to heed the stop', async () => {
    const [clock, tasks, seen] = [fakeClock(), await start(), []];
    const task = async (self, wait) => {
      self.defer(() => seen.push('cleanup'));
      await wait(self).finally(() => new Promise((resolve) => setTimeout(resolve, 50)));
    };
    for (const wait of [(self) => self.sleep(1000), (self) => self.stopping]) {
      tasks.run(task, [wait], { timeout: 100 }).catch(({ code }) => seen.push(code));
      await clock.advance(100);
      await clock.advance(50);
    }
    expect(seen).to.deep.equal(['cleanup', 'TIMEOUT', 'cleanup', 'TIMEOUT']);
  });

  it('does not make the caller wait for a task that a crash has left hanging', async () => {
    const [clock, tasks] = [fakeClock(), await start()];
    const run = watch(tasks.run((self) => (self.link(Promise.reject(boom)), never())));
    await clock.advance(1);
    await quiet();
    expect([run.value, tasks.stats().busy]).to.deep.equal([boom, 1]);
    await clock.advance(5000);
  });

  it('stops its tasks when it stops', async () => {
    const tasks = await start({ concurrency: 2 });
    const runs = [
      tasks.run(sleeping, [1e6]),
      tasks.run((self) => self.stopping.then(() => 'partial')),
      tasks.run(never),
    ].map(watch);
    await tasks.stop().then(quiet);
    expect(values(runs)).to.deep.equal(['NOT_ALIVE', 'partial', 'NOT_ALIVE']);
    await failure(tasks.run(never), 'NOT_ALIVE');
  });

  it('finishes them all first with drain', async () => {
    const [clock, tasks] = [fakeClock(), await start({ concurrency: 1, drain: true })];
    const runs = [10_000, 20_000].map((ms) => watch(tasks.run(sleeping, [ms])));
    const stopping = watch(tasks.stop());
    await clock.advance(29_999);
    expect(stopping.state).to.equal('pending');
    await clock.advance(1);
    expect([values(runs), stopping.state]).to.deep.equal([[10_000, 20_000], 'resolved']);
  });
});
