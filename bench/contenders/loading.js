// What a package costs before any work is done. Each figure is the median of `count` tries.
import { equal } from 'node:assert/strict';
import { execFileSync } from 'node:child_process';

const POPULATOR = import.meta.resolve('../../dist/index.js');
const PISCINA = import.meta.resolve('piscina');
const module = import.meta.resolve('./in-thread.js');

async function medianOf(count, measure) {
  const times = [];
  for (let n = 0; n < count; n++) times.push(await measure());
  return { time: times.sort((a, b) => a - b)[count >> 1] };
}

function timeImport(url) {
  const script = `const began = performance.now(); await import(${JSON.stringify(url)}); console.log(performance.now() - began);`;
  return Number(execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' }));
}

export const loadPopulator = (count) => medianOf(count, () => timeImport(POPULATOR));
export const loadPiscina = (count) => medianOf(count, () => timeImport(PISCINA));

export async function firstReplyPopulator(count) {
  const { DynamicSupervisor, thread } = await import(POPULATOR);
  return medianOf(count, async () => {
    const began = performance.now();
    const supervisor = await DynamicSupervisor.start();
    const pid = await supervisor.startChild(thread(module, [], { export: 'echo' }));
    equal(await pid.call(1), 1);
    const time = performance.now() - began;
    await supervisor.stop();
    return time;
  });
}

export async function firstReplyPiscina(count) {
  const { Piscina } = await import(PISCINA);
  return medianOf(count, async () => {
    const began = performance.now();
    const pool = new Piscina({
      filename: module,
      name: 'piscinaEcho',
      minThreads: 1,
      maxThreads: 1,
      recordTiming: false,
    });
    equal(await pool.run(1), 1);
    const time = performance.now() - began;
    await pool.destroy();
    return time;
  });
}
