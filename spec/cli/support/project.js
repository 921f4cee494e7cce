import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { afterTest, scratchFolder } from '../../support/cleanup.js';
import { eventually } from '../../support/waiting.js';

export const ROOT = join(import.meta.dirname, '../../..');
export const BIN = join(ROOT, 'dist/cli/bin.js');
export const FILE = 'workers.yaml';

/** A worker that costs next to nothing. */
export const IDLE = ['sleep', '600'];
/** A worker that answers on PORT with its VERSION. */
export const SERVER = [process.execPath, join(import.meta.dirname, 'server.js')];

/** One call of the command. It is stopped after the test. */
class Call {
  stdout = '';
  stderr = '';

  constructor([program, ...args], options) {
    this.process = spawn(program, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
    for (const stream of ['stdout', 'stderr']) {
      this.process[stream].setEncoding('utf8').on('data', (text) => (this[stream] += text));
    }
    this.ended = once(this.process, 'close').then(([code]) => {
      return { code, stdout: this.stdout, stderr: this.stderr };
    });
    afterTest(() => {
      this.process.stdout.resume();
      return this.signal('SIGTERM');
    });
  }

  get lines() {
    return this.stdout.split('\n').slice(0, -1);
  }

  /** Waits until the output has matched `times` times. */
  async sees(pattern, times = 1) {
    await eventually(() => this.count(pattern) >= times).catch(() => {
      expect.fail(`${pattern} did not come ${times} times in:\n${this.stdout}${this.stderr}`);
    });
  }

  count(pattern) {
    return this.lines.filter((line) => (pattern.test ? pattern.test(line) : line.includes(pattern))).length;
  }

  /** Sends a signal, and waits for the end. */
  signal(name) {
    this.process.kill(name);
    return this.ended;
  }
}

/** A folder with a file of workers, and a temp folder of its own for the control sockets. */
export class Project {
  folder = join(scratchFolder(), 'my app');
  env = { TMPDIR: scratchFolder() };
  bin = BIN;

  constructor(contents) {
    mkdirSync(this.folder);
    if (contents !== undefined) this.write(contents);
  }

  path(name = FILE) {
    return join(this.folder, name);
  }

  /** Text is written as it is, and an object as the `workers` of a file. */
  write(contents, name = FILE) {
    const isRaw = typeof contents === 'string' || Buffer.isBuffer(contents);
    const draft = `${this.path(name)}.draft`;
    mkdirSync(dirname(draft), { recursive: true });
    writeFileSync(draft, isRaw ? contents : JSON.stringify({ workers: contents }, null, 2));
    // An old file is read at once, without a wait for it to settle.
    utimesSync(draft, 1e9, 1e9);
    renameSync(draft, this.path(name));
  }

  /** Puts the package in its node_modules, and runs the command from there. */
  install() {
    const home = this.path('node_modules/populator');
    const filter = (path) => !/\.map$|types$/.test(path);
    for (const part of ['dist', 'package.json'])
      cpSync(join(ROOT, part), join(home, part), { recursive: true, filter });
    symlinkSync(join(ROOT, 'node_modules'), join(home, 'node_modules'));
    this.bin = join(home, 'dist/cli/bin.js');
  }

  /** The lines of a file that the workers write. */
  read(name) {
    return existsSync(this.path(name)) ? readFileSync(this.path(name), 'utf8').split('\n').slice(0, -1) : [];
  }

  start(...args) {
    return this.spawn([process.execPath, this.bin, ...args]);
  }

  spawn(words) {
    return new Call(words, { cwd: this.folder, env: { ...process.env, ...this.env } });
  }

  call(...args) {
    return this.start(...args).ended;
  }

  /** Runs the file, and waits for the end of the first pass. Replacements are not watched unless asked. */
  async run(...options) {
    const instance = this.start('run', FILE, '--min-uptime', '0', ...options);
    await instance.sees(/\d unchanged/);
    // On a busy machine the pass may end before its starts do.
    for (const [, name] of instance.stdout.matchAll(/([\w.]+) is not ready yet/g)) {
      await eventually(() =>
        ['started', 'failed', 'ended'].some((what) => instance.count(`${name} ${what}`) > 0),
      );
    }
    return instance;
  }

  async status(file = FILE) {
    const { code, stdout, stderr } = await this.call('status', file, '--json');
    expect(code, stderr).to.equal(0);
    return JSON.parse(stdout);
  }

  /** The OS pid of each worker that has one, by name. */
  async pids() {
    const { children } = await this.status();
    return Object.fromEntries(children.filter(({ osPid }) => osPid).map(({ id, osPid }) => [id, osPid]));
  }
}

/** The first of `count` free ports in a row, below the range that the system hands out. */
export async function freePorts(count) {
  const isFree = (port) =>
    new Promise((resolve) => {
      const server = createServer().on('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
  for (;;) {
    const first = randomInt(20_000, 30_000);
    const free = await Promise.all(Array.from({ length: count }, (_, offset) => isFree(first + offset)));
    if (free.every(Boolean)) return first;
  }
}

export async function get(port, path = '/') {
  return (await fetch(`http://127.0.0.1:${port}${path}`, { headers: { connection: 'close' } })).text();
}
