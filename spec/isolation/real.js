import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { dynamic } from '../support/children.js';
import { afterTest, scratchFolder } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';

export const subject = new URL('fixtures/subject.js', import.meta.url);

/** Starts one child that is never restarted, and resolves to its Pid. */
export async function launch(spec, supervisorOptions) {
  return (await dynamic(supervisorOptions)).startChild({ ...spec, restart: 'temporary' });
}

/** A path in a new folder, with a file there if `text` is given. */
export function scratchFile(name = 'file', text) {
  const path = join(scratchFolder(), name);
  if (text !== undefined) writeFileSync(path, text);
  return path;
}

export const textOf = (path) => (existsSync(path) ? readFileSync(path, 'utf8') : '');

/** A `stdio` function that keeps its `lines`. */
export function collector() {
  const lines = [];
  return Object.assign((line) => void lines.push(line), { lines });
}

/** False for a zombie too, where the system tells. */
export function isRunning(pid) {
  try {
    if (process.platform !== 'linux') return process.kill(pid, 0);
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** Listens on a free port of the loopback address until after the test, or until `close`. */
export async function occupyPort() {
  const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const close = () => new Promise((resolve) => server.close(resolve));
  afterTest(close);
  return { port: server.address().port, close };
}

export async function freePort() {
  const { port, close } = await occupyPort();
  await close();
  return port;
}

/** Runs a host in a process group of its own. `source` has the library as `p`, and `subject`. */
export function host(source, nodeOptions = []) {
  const prelude = `import * as p from 'populator'; const subject = ${JSON.stringify(subject)};`;
  const args = [...nodeOptions, '--input-type=module', '-e', prelude + source];
  const child = spawn(process.execPath, args, { cwd: import.meta.dirname, detached: true });
  afterTest(() => child.kill('SIGKILL'));
  const run = { child, out: '', err: '' };
  child.stdout.on('data', (data) => (run.out += data));
  child.stderr.on('data', (data) => (run.err += data));
  run.ended = once(child, 'close').then(([code]) => ({ code, out: run.out, err: run.err }));
  run.says = (pattern) => eventually(() => pattern.exec(run.out));
  return run;
}
