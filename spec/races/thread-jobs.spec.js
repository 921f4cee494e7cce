// Floods of tiny jobs, which threads claim without asking their pool, under faults.
import { setImmediate } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { Pool, thread } from 'populator';
import { kept } from '../support/cleanup.js';
import { eventually, watch } from '../support/waiting.js';

const COUNT = 6000;
const url = new URL('../isolation/fixtures/tally.js', import.meta.url);

async function flood(size, jobOf = () => ({}), optionsOf = () => undefined) {
  const tally = new Int32Array(new SharedArrayBuffer(4 * (COUNT + 1)));
  const template = thread(url, [tally], { backoff: { max: 0 }, shutdown: 30_000 });
  const pool = await kept(Pool.start({ size, template, logger: false }));
  const calls = Array.from({ length: COUNT }, (_, n) => pool.call({ n, ...jobOf(n) }, optionsOf(n)));
  return {
    pool,
    tally,
    jobs: calls.map(watch),
    settled: Promise.allSettled(calls),
    begun: tally.subarray(1),
  };
}

const failed = (jobs) => jobs.flatMap(({ state }, n) => (state === 'resolved' ? [] : [n]));
const notOnce = (begun) => [...begun].flatMap((times, n) => (times === 1 ? [] : [n]));

describe('a flood of tiny jobs on threads', () => {
  it('starts in order, and only the jobs at fault fail', async () => {
    const faults = {
      1000: { fate: 'throw' },
      2000: { fate: 'exit' },
      3000: { fate: 'crash' },
      3500: { fate: 'exit at reply' },
    };
    const others = { 500: { extra: new Map() }, 4000: { fate: 'crash next' }, 5000: { fate: 'async' } };
    const { jobs, settled, begun, pool } = await flood(1, (n) => faults[n] ?? others[n]);
    await settled;
    expect(failed(jobs).filter((n) => n !== 4000)).to.deep.equal([1000, 2000, 3000, 3500]);
    expect(
      jobs.filter(({ state, value }, n) => state === 'resolved' && (value.n !== n || value.place !== n)),
    ).to.deep.equal([]);
    expect([notOnce(begun), pool.stats()]).to.deep.equal([[], { size: 1, busy: 0, queued: 0 }]);
  });

  it('goes past a thread that is blocked', async () => {
    const { jobs, settled, tally } = await flood(2, (n) => (n === 1000 ? { fate: 'block' } : {}));
    await eventually(() => failed(jobs).length === 1);
    Atomics.store(tally, 1001, 2);
    Atomics.notify(tally, 1001);
    await settled;
    expect(failed(jobs)).to.deep.equal([]);
  });

  it('goes on while the host is busy', async () => {
    const { pool, settled, tally } = await flood(1);
    await settled;
    // Only a job that is quick is followed by a claim, and a loaded machine can make any one slow.
    await eventually(async () => {
      const before = Atomics.load(tally, 0);
      const calls = Array.from({ length: 100 }, (_, n) => pool.call({ n }));
      await calls[0];
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
      const begun = Atomics.load(tally, 0) - before;
      const handedOut = calls.length - pool.stats().queued;
      await Promise.all(calls);
      return begun > handedOut;
    });
  });

  it('skips a job that was given up while it was on offer', async () => {
    const controller = new AbortController();
    const { pool, settled, begun, tally } = await flood(
      1,
      (n) => (n === 1000 ? { fate: 'block' } : {}),
      (n) => (n === 1010 ? { signal: controller.signal } : undefined),
    );
    await eventually(() => Atomics.load(begun, 1000) === 1 && pool.stats().queued === COUNT - 1001);
    controller.abort();
    Atomics.store(tally, 1001, 2);
    Atomics.notify(tally, 1001);
    await settled;
    expect([begun[1010], begun[1011]]).to.deep.equal([0, 1]);
  });

  it('loses one job at most to each kill, and none to aborts, stops or resizes', async () => {
    const picks = fc.sample(fc.nat(), { numRuns: COUNT, seed: Number(process.env.RACE_SEED ?? 1) });
    const controllers = picks.map(() => new AbortController());
    const { pool, jobs, settled, begun, tally } = await flood(2, undefined, (n) => ({
      signal: controllers[n].signal,
    }));
    const [all, aborted] = [watch(settled), new Set()];
    let [kills, faults] = [0, 0];
    for (let turn = 0; all.state === 'pending'; turn++) {
      await setImmediate();
      const [pick, done] = [picks[turn % COUNT], Atomics.load(tally, 0)];
      if (done < faults * 500) continue;
      const n = Math.min(COUNT - 1, done + (pick % 5));
      for (const victim of [n, Math.min(COUNT - 1, n + 100)])
        (aborted.add(victim), controllers[victim].abort());
      const child = pool.whichChildren()[0].pid;
      if (++faults % 3 === 0) void (kills++, child?.kill());
      else watch(faults % 3 === 1 ? pool.resize(1 + (pick % 3)) : Promise.resolve(child?.stop()));
    }
    expect(failed(jobs).filter((n) => !aborted.has(n)).length).to.be.at.most(kills);
    expect([Math.max(...begun), notOnce(begun).filter((n) => jobs[n].state === 'resolved')]).to.deep.equal([
      1,
      [],
    ]);
    await eventually(() => pool.stats().busy === 0);
  });

  it('lets a higher priority pass the jobs that are on offer', async () => {
    const { pool, jobs, settled, begun, tally } = await flood(1, (n) =>
      n === 1000 ? { fate: 'block' } : {},
    );
    await eventually(() => Atomics.load(begun, 1000) === 1 && pool.stats().queued === COUNT - 1001);
    const urgent = pool.call({ n: 0 }, { priority: 1 });
    Atomics.store(tally, 1001, 2);
    Atomics.notify(tally, 1001);
    await settled;
    expect([(await urgent).place, jobs[1001].value.place]).to.deep.equal([1001, 1002]);
  });

  it('never begins a job that has failed by its queueTimeout, whatever the priorities', async () => {
    const { jobs, settled, begun } = await flood(2, undefined, (n) => ({
      priority: n % 3,
      queueTimeout: n % 2 === 0 ? Infinity : (n * 37) % 400,
    }));
    await settled;
    expect(failed(jobs)).to.deep.equal(notOnce(begun));
    expect(new Set(failed(jobs).map((n) => jobs[n].value.limit))).to.deep.equal(new Set(['queueTimeout']));
  });

  it('is cut off by a stop with every job that began answered', async () => {
    const { pool, jobs, settled, begun, tally } = await flood(2);
    while (Atomics.load(tally, 0) < 1000) await setImmediate();
    await Promise.all([pool.stop(), settled]);
    expect(failed(jobs)).to.deep.equal(notOnce(begun));
  });
});
