// The processor time that `populator run` itself takes for each copy. Linux only.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const BIN = join(import.meta.dirname, '../../dist/cli/bin.js');
const COPIES_PER_WORKER = 250;
const MICROSECONDS_PER_TICK = 10_000;

export async function roll(count) {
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
  write(1);
  const instance = spawn(process.execPath, [BIN, 'run', file, '--min-uptime', '0'], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const lines = createInterface(instance.stdout);
  let [starts, used] = [0, 0];
  lines.on('line', (line) => line.includes('started (pid') && ++starts % count === 0 && lines.emit('all'));
  const timeAll = async () => {
    await once(lines, 'all');
    const { 11: user, 12: system } = readFileSync(`/proc/${instance.pid}/stat`, 'utf8')
      .split(') ')[1]
      .split(' ');
    const before = used;
    used = (Number(user) + Number(system)) * MICROSECONDS_PER_TICK;
    return (used - before) / count;
  };
  const start = await timeAll();
  write(2);
  const time = await timeAll();
  instance.kill();
  await once(instance, 'close');
  rmSync(folder, { recursive: true });
  return { start, time };
}
