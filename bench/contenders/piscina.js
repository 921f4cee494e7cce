import { Piscina } from 'piscina';
import { timeCalls } from '../meters.js';

async function timePool(count, width, concurrentTasksPerWorker) {
  const filename = new URL('in-thread.js', import.meta.url).href;
  const pool = new Piscina({
    filename,
    name: 'piscinaEcho',
    minThreads: 1,
    maxThreads: 1,
    concurrentTasksPerWorker,
    recordTiming: false,
  });
  const call = (n) => pool.run(n);
  await timeCalls(2000, 1, call);
  const time = await timeCalls(count, width, call);
  await pool.destroy();
  return time;
}

/** With many in flight, Piscina gets the better of its default and of handing the thread all its tasks at once. */
export async function calls(count) {
  const parallel = Math.min(await timePool(count, 1000, 1), await timePool(count, 1000, 1000));
  return { serial: await timePool(count, 1, 1), parallel };
}
