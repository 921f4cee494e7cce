import { equal } from 'node:assert/strict';
import { DynamicSupervisor, PartitionSupervisor, thread } from '../../dist/index.js';
import { timeCalls, timeEach } from '../meters.js';
import { churn } from './in-thread.js';

const module = new URL('in-thread.js', import.meta.url);

export async function calls(count) {
  const supervisor = await DynamicSupervisor.start();
  const pid = await supervisor.startChild(thread(module, [], { export: 'echo' }));
  const call = (n) => pid.call(n);
  await timeCalls(2000, 1, call);
  const result = { serial: await timeCalls(count, 1, call), parallel: await timeCalls(count, 1000, call) };
  await supervisor.stop();
  return result;
}

async function timeChurn(partitions) {
  const [children, rounds, steps] = [8, 25, 2_000_000];
  const template = thread(module, [], { export: 'cruncher' });
  const supervisor = await PartitionSupervisor.start({ partitions, threads: true, template });
  const pids = await Promise.all(
    Array.from({ length: children }, (_, key) => supervisor.startChild(key, [])),
  );
  const expected = churn(steps);
  const work = async (pid) => {
    for (let round = 0; round < rounds; round++) equal(await pid.call(steps), expected);
  };
  await Promise.all(pids.map((pid) => pid.call(steps)));
  const time = await timeEach(children * rounds, () => Promise.all(pids.map(work)));
  await supervisor.stop();
  return time;
}

export async function cores() {
  return { one: await timeChurn(1), two: await timeChurn(2) };
}

export async function idle(count) {
  const template = thread(module, [], { export: 'echo' });
  const supervisor = await PartitionSupervisor.start({ partitions: 2, threads: true, template });
  const before = process.memoryUsage.rss();
  const starting = await timeCalls(count, 1000, async (key) => (await supervisor.startChild(key, []), key));
  equal(supervisor.countChildren().active, count);
  const bytes = (process.memoryUsage.rss() - before) / count;
  return { bytes, time: starting + (await timeEach(count, () => supervisor.stop())) };
}
