// Short async tasks under a limit on concurrency, all handed in at once.
import { equal } from 'node:assert/strict';
import { timeEach } from '../meters.js';

const concurrency = 64;

async function timeTasks(count, run) {
  let [running, most, results] = [0, 0];
  const task = async (n) => {
    most = Math.max(most, ++running);
    await null;
    running--;
    return n;
  };
  const time = await timeEach(count, async () => {
    results = await Promise.all(Array.from({ length: count }, (_, n) => run(() => task(n))));
  });
  equal(results.filter((result, n) => result === n).length, count);
  equal(most <= concurrency, true);
  return { time };
}

export async function populator(count) {
  const { TaskSupervisor } = await import('../../dist/index.js');
  const tasks = await TaskSupervisor.start({ concurrency, maxQueue: count });
  return timeTasks(count, (task) => tasks.run(task));
}

export async function pQueue(count) {
  const queue = new (await import('p-queue')).default({ concurrency });
  return timeTasks(count, (task) => queue.add(task));
}

export async function pLimit(count) {
  return timeTasks(count, (await import('p-limit')).default(concurrency));
}
