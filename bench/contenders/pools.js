// The same jobs on a pool of 2 threads, ours and the peers'. A workload's name ends in that of its contender.
import { deepEqual, equal } from 'node:assert/strict';
import { timeEach } from '../meters.js';

const module = new URL('in-thread.js', import.meta.url);
const THREADS = 2;
const PEER_EXPORTS = { echo: 'piscinaEcho', spinner: 'peerSpinner' };

const pools = {
  async Populator(behaviour) {
    const { Pool, thread } = await import('../../dist/index.js');
    const pool = await Pool.start({ size: THREADS, template: thread(module, { export: behaviour }) });
    return { run: (job, transfer) => pool.call(job, transfer && { transfer }), close: () => pool.stop() };
  },
  async Module(behaviour, size = THREADS) {
    const { Pool } = await import('../../dist/index.js');
    const pool = await Pool.start({ size, module, export: PEER_EXPORTS[behaviour] });
    return { run: (job) => pool.call(job), close: () => pool.stop(), pool };
  },
  async Piscina(behaviour, { min } = { min: THREADS }) {
    const { Piscina } = await import('piscina');
    const task =
      behaviour === 'mover'
        ? { filename: new URL('move-in-piscina.js', module).href }
        : { filename: module.href, name: PEER_EXPORTS[behaviour] };
    const pool = new Piscina({ ...task, minThreads: min, maxThreads: THREADS, recordTiming: false });
    return {
      run: (job, transferList) => pool.run(job, transferList && { transferList }),
      close: () => pool.destroy(),
    };
  },
  async tinypool(behaviour) {
    const { Tinypool } = await import('tinypool');
    const pool = new Tinypool({
      filename: module.href,
      name: PEER_EXPORTS[behaviour],
      minThreads: THREADS,
      maxThreads: THREADS,
    });
    return { run: (job) => pool.run(job), close: () => pool.destroy() };
  },
};

/** All jobs are handed in at once, to threads that are up and warm. Each must answer with itself. */
async function timeJobs(pool, warmUp, jobs) {
  await Promise.all(warmUp.map((job) => pool.run(job)));
  let replies;
  const time = await timeEach(
    jobs.length,
    async () => (replies = await Promise.all(jobs.map((job) => pool.run(job)))),
  );
  deepEqual(replies, jobs);
  await pool.close();
  return { time };
}

const small = (open) => async (count) => {
  const jobs = Array.from({ length: count }, (_, n) => ({ n }));
  return timeJobs(await open('echo'), jobs.slice(0, 2000), jobs);
};

const mixed = (open) => async (count) =>
  timeJobs(
    await open('spinner'),
    [50, 50, 1, 1],
    Array.from({ length: count }, (_, n) => 1 + ((n * 37) % 50)),
  );

const transfer = (open) => async (count) => {
  const [pool, size] = [await open('mover'), 16 * 2 ** 20];
  let buffer = new ArrayBuffer(size);
  const roundTrips = async () => {
    for (let n = 0; n < count; n++) buffer = await pool.run(buffer, [buffer]);
  };
  await roundTrips();
  const time = await timeEach(count, roundTrips);
  equal(buffer.byteLength, size);
  await pool.close();
  return { time };
};

async function withPriorities(behaviour) {
  const { pool, close } = await pools.Module(behaviour);
  return { run: (job) => pool.call(job, { priority: job.n % 10 }), close };
}

/** From a pool with no thread to the last reply to a burst of jobs of 1 ms. */
const burst = (open) => async (count) =>
  timeJobs(await open('spinner', { min: 0, max: THREADS }), [], Array(count).fill(1));

const all = [pools.Populator, pools.Piscina, pools.tinypool];
export const [smallPopulator, smallPiscina, smallTinypool] = all.map(small);
export const [smallModule, smallPriorities] = [pools.Module, withPriorities].map(small);
export const [burstPopulator, burstPiscina] = [pools.Module, pools.Piscina].map(burst);
export const [mixedPopulator, mixedPiscina, mixedTinypool] = all.map(mixed);
export const [transferPopulator, transferPiscina] = all.map(transfer);
