import { setTimeout as sleep } from 'node:timers/promises';
import { type DynamicSupervisor, usageOf } from '../../index.js';

/** The system counts CPU time in hundredths of a second, so this gives steps of about 5%. */
const SAMPLE_MS = 200;

/** The memory of each copy that is a process, and its CPU as a percentage of one core, by its OS pid. */
export async function measure(
  supervisor: DynamicSupervisor,
): Promise<Map<number, { memory: number; cpu: number }>> {
  const pids = supervisor.whichChildren().flatMap(({ pid }) => (pid?.osPid === undefined ? [] : pid));
  if (pids.length === 0) return new Map();
  const began = performance.now();
  const before = await Promise.all(pids.map((pid) => usageOf(pid)));
  await sleep(SAMPLE_MS);
  const elapsed = performance.now() - began;
  const after = await Promise.all(pids.map((pid) => usageOf(pid)));
  return new Map(
    pids.flatMap(({ osPid }, index) => {
      const [first, last] = [before[index], after[index]];
      if (first === undefined || last === undefined) return [];
      const cpu = Math.round((100 * Math.max(0, last.cpuTime - first.cpuTime)) / elapsed);
      return [[osPid!, { memory: last.memory, cpu }]];
    }),
  );
}
