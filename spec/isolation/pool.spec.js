import { existsSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { fork, Pool, thread } from 'populator';
import { kept } from '../support/cleanup.js';
import { eventually, failure } from '../support/waiting.js';
import { scratchFile, textOf } from './real.js';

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
