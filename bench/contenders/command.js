// The processor time that `populator run` itself takes for each copy, and that a bare loop of `spawn` takes. Linux only.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setImmediate } from 'node:timers/promises';

const BIN = join(import.meta.dirname, '../../dist/cli/bin.js');
const COPIES_PER_WORKER = 250;
const MICROSECONDS_PER_TICK = 10_000;

/** Each instance is a fresh process, which no earlier run could warm. */
export const needsWarmUp = false;

export async function roll(count) {
  const bare = await bareSpawns(count);
  const folder = mkdtempSync(join(tmpdir(), 'populator-bench-'));
  const file = join(folder, 'workers.json');
  const write = (VERSION) => {
    const workerAt = (n) => [
      `w${n}`,
      { command: ['sleep', '600'], count: COPIES_PER_WORKER, env: { VERSION } },
    ];
    const workers = Array.from({ length: count / COPIES_PER_WORKER }, (_, n) => workerAt(n));
    writeFileSync(file, JSON.stringify({ workers: Object.fromEntries(workers) }));
  };
  writeFileSync(file, '{ "workers": {} }');
  const instance = spawn(process.execPath, [BIN, 'run', file, '--min-uptime', '0'], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const lines = createInterface(instance.stdout);
  let [starts, used] = [0, 0];
  lines.on('line', (line) => line.includes('started (pid') && ++starts % count === 0 && lines.emit('all'));
  const timeUntil = async (event) => {
    await once(lines, event);
    const { 11: user, 12: system } = readFileSync(`/proc/${instance.pid}/stat`, 'utf8')
      .split(') ')[1]
      .split(' ');
    const before = used;
    used = (Number(user) + Number(system)) * MICROSECONDS_PER_TICK;
    return (used - before) / count;
  };
  // Its own boot would make each of a few copies look dearer.
  await timeUntil('line');
  write(1);
  const start = await timeUntil('all');
  write(2);
  const time = await timeUntil('all');
  instance.kill();
  await once(instance, 'close');
  rmSync(folder, { recursive: true });
  return { start, time, bare, overBare: start / bare };
}

async function bareSpawns(count) {
  const [children, before] = [[], process.cpuUsage()];
  while (children.length < count) {
    const child = spawn('sleep', ['600'], { stdio: ['ignore', 'pipe', 'pipe'], detached: true });
    children.push(child);
    await setImmediate();
  }
  const { user, system } = process.cpuUsage(before);
  await Promise.all(children.map((child) => child.kill() && once(child, 'close')));
  return (user + system) / count;
}
