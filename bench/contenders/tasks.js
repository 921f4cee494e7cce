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
    results = await Promise.all(Array.from({ length: count }, (_, n) => run(() => task(n), n)));
  });
  equal(results.filter((result, n) => result === n).length, count);
  equal(most <= concurrency, true);
  return { time };
}

const onPopulator = (optionsOf) => async (count) => {
  const { TaskSupervisor } = await import('../../dist/index.js');
  const tasks = await TaskSupervisor.start({ concurrency, maxQueue: count });
  return timeTasks(count, (task, n) => tasks.run(task, optionsOf?.(n)));
};

const onPQueue = (optionsOf) => async (count) => {
  const queue = new (await import('p-queue')).default({ concurrency });
  return timeTasks(count, (task, n) => queue.add(task, optionsOf?.(n)));
};

const priorities = (n) => ({ priority: n % 10 });
export const [populator, populatorPriorities] = [undefined, priorities].map(onPopulator);
export const [pQueue, pQueuePriorities] = [undefined, priorities].map(onPQueue);

export async function pLimit(count) {
  const limit = (await import('p-limit')).default(concurrency);
  return timeTasks(count, (task) => limit(task));
}
