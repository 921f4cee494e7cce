import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { expect } from 'chai';
import { fork, Pool, thread } from 'populator';
import { recordingLogger } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { eventually, failure, watch } from '../support/waiting.js';
import { host, launch, scratchFile, textOf } from './real.js';

const url = new URL('fixtures/errands.js', import.meta.url);

for (const kind of [thread, fork]) {
  describe(`a Pool of ${kind.name}s`, () => {
    const pooled = (size, options) => kept(Pool.start({ size, template: kind(url, options), logger: false }));
    const isHeld = (path) => eventually(() => existsSync(`${path}.held`));
    const outcomes = async (jobs) =>
      (await Promise.allSettled(jobs)).map(({ reason }) => reason?.code ?? reason?.message ?? 'done');

    it('runs each job once and in order, through errors, crashes and exits', async () => {
      const [pool, path] = [await pooled(1), scratchFile()];
      const faults = ['throw', 'crash', () => {}, 'exit', 'crashNext'];
      const jobs = faults.flatMap((fault, n) => [pool.call(fault), pool.call(['append', path, String(n)])]);
      const results = await outcomes(jobs);
      expect([0, 2, 4, 6].map((n) => results[n])).to.deep.equal([
        'boom',
        'NOT_ALIVE',
        'INVALID_OPTION',
        'NOT_ALIVE',
      ]);
      expect([textOf(path), pool.whichChildren()[0].restarts]).to.deep.equal(['01234', 3]);
    });

    it('aborts a job whose caller gives up, and kills a child that goes on spinning', async () => {
      const [pool, path, controller] = [
        await pooled(1, { shutdown: 1000 }),
        scratchFile(),
        new AbortController(),
      ];
      const job = pool.call(['untilAborted', path], { signal: controller.signal });
      await isHeld(path);
      controller.abort(new Error('enough'));
      expect([await outcomes([job]), await pool.call('notes')]).to.deep.equal([['enough'], ['AbortError']]);
      const [{ pid }] = pool.whichChildren();
      const spinning = scratchFile();
      const stuck = new AbortController();
      const spin = outcomes([pool.call(['spin', spinning], { signal: stuck.signal })]);
      await isHeld(spinning);
      stuck.abort(new Error('enough'));
      expect([await spin, await pool.call('notes'), (await pid.exited).reason]).to.deep.equal([
        ['enough'],
        [],
        'killed',
      ]);
    });

    it('hears that a child has obeyed an abort before it kills, though its own event loop was blocked', async () => {
      const [pool, path, controller] = [
        await pooled(1, { shutdown: 500 }),
        scratchFile(),
        new AbortController(),
      ];
      const [{ pid }] = pool.whichChildren();
      watch(pool.call(['untilAborted', path], { signal: controller.signal }));
      const others = Array.from({ length: 20 }, () => pool.call('notes'));
      await isHeld(path);
      controller.abort();
      await setImmediate();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
      expect([new Set(await outcomes(others)), pid.alive]).to.eql([new Set(['done']), true]);
    });

    it("keeps a job's enterWith from the jobs that follow it under a backlog", async () => {
      const pool = await pooled(1);
      const steps = [['logIn', 'ann'], 'user', ['logInLater', 'joe'], 'user'];
      const replies = await Promise.all(Array.from({ length: 2000 }, (_, n) => pool.call(steps[n % 4])));
      expect(replies.filter((reply) => reply !== undefined)).to.eql([]);
    });

    it('logs one line when all its jobs call it', async () => {
      const logger = recordingLogger();
      const pool = await kept(Pool.start({ size: 2, template: kind(url), name: 'itself', logger }));
      for (let n = 0; n < 2; n++) watch(pool.call(['self', 'call', 'itself', 'notes']));
      await eventually(() => logger.text);
      expect(logger.text).to.match(/^"itself" seems to be in a deadlock: each job that it runs \(2\)[^\n]*$/);
    });

    it('lets the process end with unrefWhenIdle, but not before the last job or its own stop', async () => {
      const { ended } = host(`
        const template = p.${kind.name}(${JSON.stringify(url)}, { heartbeat: 30000, stdio: console.log });
        const open = (size) => p.Pool.start({ template, size, unrefWhenIdle: true, maxJobs: 2, logger: false });
        const [fixed, elastic] = [await open(1), await open({ min: 0, max: 1 })];
        for (const job of ['notes', ['self', 'sleep', 50], 'notes']) console.log(await fixed.call(job));
        console.log(await fixed.stop());
        elastic.send('exit');
        elastic.call(['self', 'sleep', 50]).then(() => console.log('last'));`);
      expect(await ended).to.eql({
        code: 0,
        out: "[]\nundefined\n[]\n{ reason: 'shutdown' }\nlast\n",
        err: '',
      });
    });

    it('loses a child to an unhandled rejection, whatever --unhandled-rejections says', async () => {
      const pool = await pooled(1, { execArgv: ['--unhandled-rejections=none'] });
      const [{ pid }] = pool.whichChildren();
      pool.send('reject');
      expect((await pid.exited).error.message).to.equal('unhandled');
    });

    it('runs a module that imports WebAssembly', async () => {
      // It exports a function, "one", that returns 1.
      const wasm = '0061736d010000000105016000017f03020100070701036f6e6500000a0601040041010b';
      const path = scratchFile('user.js', `export { one as handle } from './one.wasm'`);
      writeFileSync(join(path, '../package.json'), '{ "type": "module" }');
      writeFileSync(join(path, '../one.wasm'), wasm, 'hex');
      const execArgv = process.versions.node.startsWith('20.') ? ['--experimental-wasm-modules'] : [];
      const pid = await launch(kind(path, { execArgv, stdio: 'ignore' }));
      expect(await pid.call(0)).to.equal(1);
    });

    it('lets a child that is removed finish its job, and keeps the queue', async () => {
      const [pool, path] = [await pooled(1, { shutdown: 30_000 }), scratchFile()];
      const jobs = [pool.call(['hold', path]), pool.call('notes')];
      await isHeld(path);
      const emptied = pool.resize(0);
      writeFileSync(path, '');
      await Promise.all([jobs[0], emptied]);
      expect(pool.stats()).to.deep.equal({ size: 0, busy: 0, queued: 1 });
      await pool.resize(2);
      expect(await jobs[1]).to.deep.equal([]);
      const bytes = new Uint8Array(10);
      expect((await pool.call(['giveBack', bytes], { transfer: [bytes.buffer] })).bytes).to.have.length(10);
      expect(bytes).to.have.length(kind === thread ? 0 : 10);
      await failure(pool.call(0, { transfer: [bytes] }), 'INVALID_OPTION');
    });
  });
}
