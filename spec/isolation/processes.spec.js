import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { command, fork, usageOf, worker } from 'populator';
import { importSource } from '../support/source.js';
import { eventually } from '../support/waiting.js';
import { collector, host, isRunning, launch, scratchFile, textOf } from './real.js';

const has = (program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;
const shell = (script, options) => command('sh', ['-c', script], { stdio: 'ignore', ...options });

/** Starts a script that prints `up` and the id of a process, and resolves to both. */
async function withOffspring(script, options) {
  const stdio = collector();
  const pid = await launch(shell(script, { ready: { output: /^up \d+$/ }, stdio, ...options }));
  return { pid, offspring: Number((await eventually(() => stdio.lines[0])).slice(3)) };
}

describe('the processes of a command', () => {
  before(function () {
    if (process.platform !== 'linux') this.skip();
  });

  it('can open /dev/stdout and /dev/stderr while their output is read', async () => {
    const lines = [];
    const stdio = (line, stream) => void lines.push(`${stream} ${line}`);
    const module = scratchFile(
      'm.cjs',
      'module.exports = () => require("fs").writeFileSync("/dev/stderr", "c\\n")',
    );
    for (const spec of [
      shell('echo a > /dev/stdout; echo b > /dev/stderr', { stdio }),
      fork(module, { stdio }),
    ])
      expect(await (await launch(spec)).exited).to.eql({ reason: 'normal' });
    expect(lines).to.have.members(['stdout a', 'stderr b', 'stderr c']);
  });

  it('still have their output read where there is no temp folder', async () => {
    const script = `await p.Supervisor.start([p.command('echo', ['hi'], { restart: 'temporary', stdio: console.log })]);`;
    const { out } = await host(`process.env.TMPDIR = '/populator-absent'; ${script}`).ended;
    expect(out).to.equal('hi stdout\n');
  });

  it('have an input that never ends with stdin: "open"', async () => {
    const script = 'timeout 0.1 cat /dev/stdin';
    const exits = ['ignore', 'open'].map(async (stdin) => (await launch(shell(script, { stdin }))).exited);
    expect((await Promise.all(exits)).map(({ exitCode }) => exitCode)).to.eql([undefined, 124]);
  });

  it("show Python's print at once", async function () {
    if (!has('python3')) this.skip();
    const args = ['-c', 'import time; print("up"); time.sleep(60)'];
    const options = { ready: { output: /up/ }, stdio: 'ignore', env: { PYTHONUNBUFFERED: undefined } };
    expect((await launch(command('python3', args, options))).alive).to.equal(true);
  });

  describe('in another group of its session', () => {
    const under = (trap) =>
      `timeout 60 sh -c 'trap "${trap}" TERM; echo up $$; while :; do sleep 0.05; done'; :`;

    it('get the stop signal, and are waited for', async () => {
      const log = scratchFile();
      const { pid, offspring } = await withOffspring(under(`echo done > ${log}; exit`), {
        shutdown: Infinity,
      });
      expect([await pid.stop(), textOf(log), isRunning(offspring)]).to.eql([
        { reason: 'shutdown' },
        'done\n',
        false,
      ]);
    });

    it('are killed at the deadline', async () => {
      const { pid, offspring } = await withOffspring(under(''), { shutdown: 100 });
      expect([await pid.stop(), isRunning(offspring)]).to.eql([{ reason: 'killed' }, false]);
    });

    it('are killed when the parent process is', async () => {
      const run = host(
        `await p.main([p.command('sh', ['-c', ${JSON.stringify(under(''))}])]); console.log('booted');`,
      );
      const [, offspring] = await run.says(/up (\d+)/);
      await run.says(/booted/);
      run.child.kill('SIGKILL');
      await eventually(() => !isRunning(offspring));
    });
  });

  describe('with stopAsGroup: false', () => {
    const counting = (log, then) =>
      `sh -c 'trap "echo TERM >> ${log}; ${then}" TERM; echo up $$; while :; do sleep 0.05; done'`;

    it('get no signal, and are killed at the deadline', async () => {
      const log = scratchFile();
      const { pid, offspring } = await withOffspring(`${counting(log, ':')} & wait`, {
        stopAsGroup: false,
        shutdown: 300,
      });
      expect([await pid.stop(), textOf(log), isRunning(offspring)]).to.eql([{ reason: 'killed' }, '', false]);
    });

    it('get one signal under npm, whether or not its shell passes that on', async () => {
      for (const prefix of ['exec ', ': ; ']) {
        const log = scratchFile();
        const start = prefix + counting(log, 'sleep 0.2; exit') + (prefix === 'exec ' ? '' : '; :');
        const manifest = scratchFile('package.json', JSON.stringify({ scripts: { start } }));
        const options = {
          stopAsGroup: false,
          shutdown: Infinity,
          env: { npm_config_update_notifier: false },
        };
        const { pid } = await withOffspring(`cd "$(dirname ${manifest})"; exec npm start --silent`, options);
        // It begins to pass signals on only after the spawn, and is asleep once it has.
        await eventually(() => /\) S /.test(textOf(`/proc/${pid.osPid}/stat`)));
        expect([await pid.stop(), textOf(log)], prefix).to.eql([{ reason: 'shutdown' }, 'TERM\n']);
      }
    });
  });

  describe('with foreground: true', () => {
    const daemons = {
      'in its group': 'sleep 60',
      'in a new session, without its variables': 'env -i setsid sleep 60',
      'in a new session, without its files': 'setsid sleep 60 3>&-',
    };
    for (const [where, daemon] of Object.entries(daemons)) {
      it(`are stopped, and it has crashed, if it leaves them ${where}`, async () => {
        const { pid, offspring } = await withOffspring(`${daemon} >/dev/null 2>&1 & echo up $!`, {
          foreground: true,
        });
        expect((await pid.exited).error.message).to.include('It put itself in the background');
        expect(isRunning(offspring)).to.equal(false);
      });
    }

    it('let it finish if none is left, and a neighbour alone', async () => {
      const go = scratchFile();
      const pid = await launch(shell(`until [ -e ${go} ]; do sleep 0.02; done`, { foreground: true }));
      const neighbour = await launch(shell('sleep 60', { foreground: true }));
      writeFileSync(go, '');
      expect([await pid.exited, isRunning(neighbour.osPid)]).to.eql([{ reason: 'normal' }, true]);
    });
  });

  describe('are measured together', () => {
    const hog = `perl -e '$| = 1; $x = "x" x $ARGV[0]; print "up $$\\n"; sleep 60' 30000000`;

    it('by usageOf, which has nothing for other children', async () => {
      const { pid } = await withOffspring(`${hog} & wait`);
      expect((await usageOf(pid)).memory).to.be.within(30e6, 100e6);
      if (has('ps')) {
        const { fromPs } = await importSource('isolation/process/usage.ts');
        expect((await fromPs()).get(pid.osPid).memory).to.be.within(30e6, 100e6);
      }
      const busy = await launch(shell('while :; do :; done'));
      await eventually(async () => (await usageOf(busy)).cpuTime >= 30);
      await busy.kill();
      expect([await usageOf(busy), await usageOf(await launch(worker({ start() {} })))]).to.eql([
        undefined,
        undefined,
      ]);
    });

    it('with those that came since the last look, whose threads do not count again', async () => {
      await usageOf(await launch(shell('exec sleep 60')));
      const program = 'console.log("up", process.memoryUsage.rss()); setTimeout(() => {}, 60_000)';
      const { pid, offspring: rss } = await withOffspring(`"$NODE" -e '${program}' & wait`, {
        env: { NODE: process.execPath, NO_COLOR: 1, FORCE_COLOR: undefined },
      });
      expect((await usageOf(pid)).memory).to.be.within(rss / 2, rss * 2);
    });

    it('for maxMemory, past which a command or fork is stopped in order', async () => {
      const log = scratchFile();
      const module = scratchFile(
        'm.mjs',
        `export const start = (self) => self.defer(() => console.log('cleaned'))`,
      );
      const stdio = collector();
      const within = await launch(shell('sleep 60', { maxMemory: 20e6 }));
      const over = [
        await launch(shell(`trap 'echo TERM > ${log}' TERM; ${hog} & wait`, { maxMemory: 20 * 2 ** 20 })),
        await launch(fork(module, { maxMemory: 20 * 2 ** 20, stdio })),
      ];
      for (const { reason, error } of await Promise.all(over.map((pid) => pid.exited))) {
        expect([reason, error.code]).to.eql(['crashed', 'UNHEALTHY']);
        expect(error.message).to.match(/^It held [\d.]+ MB, more than its maxMemory of 20 MB/);
      }
      expect([textOf(log), stdio.lines, within.alive]).to.eql(['TERM\n', ['cleaned'], true]);
    });
  });
});
