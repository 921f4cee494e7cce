import { existsSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { command, whereis } from 'populator';
import { dynamic, statuses } from '../support/children.js';
import { afterTest } from '../support/cleanup.js';
import { eventually, failure, never } from '../support/waiting.js';
import { collector, freePort, isRunning, launch, occupyPort, scratchFile, textOf } from './real.js';

const shell = (script, options) => command('sh', ['-c', script], { stdio: 'ignore', ...options });
const up = { output: /^up/ };
const serve = (port) => `require("net").createServer((s) => s.destroy()).listen(${port}, "127.0.0.1")`;

/** Starts a script that prints `up` and the id of a process, and resolves to both. */
async function withOffspring(script, options) {
  const stdio = collector();
  const pid = await launch(shell(script, { ready: { output: /^up \d+$/ }, stdio, ...options }));
  return { pid, offspring: Number((await eventually(() => stdio.lines[0])).slice(3)) };
}

describe('command', () => {
  it('has its last whole lines of stderr in its error, in place of a stack', async () => {
    const code = `console.error('x'.repeat(9000)); require('no-such-module')`;
    const { error } = await (
      await launch(command(process.execPath, ['-e', code], { stdio: () => {} }))
    ).exited;
    expect(error.message).to.match(
      /^The process exited with code 1.\n[^]*Cannot find module 'no-such-module'/,
    );
    expect(error.message).to.not.match(/xxx|at .*node:internal/);
    expect(error.stack).to.equal(`PopulatorError: ${error.message}`);
  });

  it('runs with its arguments as they are, its env and its cwd', async () => {
    const [stdio, cwd] = [collector(), dirname(scratchFile())];
    const args = ['-c', 'printf "%s\\n" "$1" "$2" "$WORD" "$$"; pwd', 'sh', '$(exit 1); *', 80];
    const pid = await launch(command('sh', args, { stdio, cwd: pathToFileURL(cwd), env: { WORD: '$HOME' } }));
    expect(await pid.exited).to.eql({ reason: 'normal' });
    expect(stdio.lines).to.eql(['$(exit 1); *', '80', '$HOME', String(pid.osPid), cwd]);
  });

  it('takes arguments from a template, and takes no messages', async () => {
    const supervisor = await dynamic({ template: command('sleep') });
    const pid = await supervisor.startChild([60]);
    await failure(pid.call('hello'), 'NO_HANDLER');
    expect((await failure(supervisor.startChild([{}]), 'START_FAILED')).message).to.include('args[0]');
  });

  it('crashes with its exit code or signal', async () => {
    const exits = ['exit 3', 'kill -USR2 $$'].map(async (script) => (await launch(shell(script))).exited);
    const [byCode, bySignal] = await Promise.all(exits);
    expect(byCode).to.include({ reason: 'crashed', exitCode: 3 });
    expect(bySignal).to.include({ reason: 'crashed', signal: 'SIGUSR2' });
    expect(bySignal.error).to.include({ code: 'EXITED', message: 'The process was ended by SIGUSR2.' });
  });

  const faults = {
    'a missing executable': [() => command('populator-absent'), /"populator-absent" was not found/],
    'a whole command line': [() => command('sleep 1'), /No shell is used/],
    'a file that may not be run': [() => command(scratchFile('text', '')), /may not be executed/],
    'a missing cwd': [() => command('sh', { cwd: scratchFile('absent') }), /cwd ".*absent" does not exist/],
    'a cwd that is a file': [() => command('sh', { cwd: scratchFile('text', '') }), /is not a directory/],
    'an exit before it is ready': [
      () => shell('exit 2', { ready: up }),
      /"sh#\d+" failed to start.*exited with code 2/,
    ],
  };
  for (const [fault, [specOf, cause]] of Object.entries(faults)) {
    it(`gives exactly one START_FAILED for ${fault}`, async () => {
      const supervisor = await dynamic();
      const exits = [];
      supervisor.on('exit', (event) => exits.push(event));
      expect((await failure(supervisor.startChild(specOf()), 'START_FAILED')).message).to.match(cause);
      await supervisor.stop();
      expect(exits).to.have.length(1);
    });
  }

  describe('stopping', () => {
    it('sends stopSignal once, and takes any exit code as a clean stop', async () => {
      const log = scratchFile();
      const script = `trap 'echo INT >> ${log}; exit 7' INT; echo up; while :; do sleep 0.05; done`;
      const pid = await launch(shell(script, { ready: up, stopSignal: 'SIGINT' }));
      expect([await pid.stop(), textOf(log)]).to.eql([{ reason: 'shutdown' }, 'INT\n']);
    });

    it('gives the whole group the signal and the time to act on it', async () => {
      const log = scratchFile();
      const inner = `trap "sleep 0.2; echo done > ${log}; exit" TERM; echo up $$; while :; do sleep 0.05; done`;
      const { pid, offspring } = await withOffspring(`sh -c '${inner}' & wait`, { shutdown: Infinity });
      expect([await pid.stop(), textOf(log)]).to.eql([{ reason: 'shutdown' }, 'done\n']);
      expect(isRunning(offspring)).to.equal(false);
    });

    const stubborn = `sh -c 'trap "" TERM; echo up $$; exec sleep 60' &`;

    it('kills what ignores the signal, even once the leader is gone', async () => {
      const { pid, offspring } = await withOffspring(`${stubborn} wait`, { shutdown: 100 });
      expect([await pid.stop(), isRunning(offspring)]).to.eql([{ reason: 'killed' }, false]);
    });

    it('keeps a normal exit as it is, though what was left behind had to be killed', async () => {
      const path = scratchFile();
      const script = `${stubborn} until [ -e ${path} ]; do sleep 0.02; done`;
      const { pid, offspring } = await withOffspring(script, { shutdown: 100 });
      writeFileSync(path, '');
      expect([await pid.exited, isRunning(offspring)]).to.eql([{ reason: 'normal' }, false]);
    });

    it('leaves nothing of npm run', async () => {
      const manifest = { scripts: { serve: 'sleep 60 & echo up $!; wait' } };
      const cwd = dirname(scratchFile('package.json', JSON.stringify(manifest)));
      const env = { npm_config_update_notifier: false };
      const { pid, offspring } = await withOffspring('npm run --silent serve', { cwd, env });
      await pid.stop();
      expect(isRunning(offspring)).to.equal(false);
    });

    it('frees the port of a crashed command before the replacement starts', async () => {
      const port = await freePort();
      const server = `process.on("SIGTERM", () => {}); ${serve(port)}`;
      const script = `"$NODE" -e '${server}' & wait`;
      const options = { name: 'web', ready: { port }, shutdown: 200, env: { NODE: process.execPath } };
      const supervisor = await dynamic();
      const first = await supervisor.startChild(shell(script, options));
      process.kill(first.osPid, 'SIGKILL');
      await first.exited;
      await eventually(() => statuses(supervisor)[0] === 'web running');
      expect(supervisor.whichChildren()[0].restarts).to.equal(1);
    });

    it('waits neither for a zombie that nobody reaps, nor for a pipe that an outsider holds', async function () {
      if (process.platform !== 'linux') this.skip();
      // The parent of the zombie leaves the group, with the pipes, and never waits for its child.
      const script = `sh -c 'sleep 60 & exec setsid sh -c "echo up \\$\\$; exec sleep 60"' & wait`;
      const { pid, offspring } = await withOffspring(script, { shutdown: Infinity });
      afterTest(() => process.kill(offspring, 'SIGKILL'));
      await eventually(() => textOf(`/proc/${offspring}/comm`) === 'sleep\n');
      expect(await pid.stop()).to.eql({ reason: 'shutdown' });
      expect(process.kill(-pid.osPid, 0), 'the zombie is still in the group').to.equal(true);
    });
  });

  describe('ready', () => {
    it('waits for the port', async () => {
      const [port, path] = [await freePort(), scratchFile()];
      const script = `setTimeout(() => { fs.writeFileSync(process.argv[1], ""); ${serve(port)} }, 200)`;
      await launch(command(process.execPath, ['-e', script, path], { ready: { port, host: '127.0.0.1' } }));
      expect(existsSync(path)).to.equal(true);
    });

    it('is not satisfied by a program that held the port already, and runs nothing', async () => {
      const [{ port }, path] = [await occupyPort(), scratchFile()];
      const starting = launch(shell(`: > ${path}; sleep 60`, { ready: { port } }));
      const { message, cause } = await failure(starting, 'START_FAILED');
      expect(message).to.include(`Port ${port} is already in use`);
      expect([cause.code, existsSync(path)]).to.eql(['EADDRINUSE', false]);
    });

    it('is not satisfied by a sibling that starts on the same port', async () => {
      const [port, supervisor] = [await freePort(), await dynamic()];
      await Promise.all([
        supervisor.startChild(command(process.execPath, ['-e', serve(port)], { ready: { port } })),
        failure(supervisor.startChild(shell('sleep 60', { ready: { port } })), 'START_FAILED'),
      ]);
    });

    it('does not hold a failed start against the next life', async () => {
      const [port, path] = [await freePort(), scratchFile()];
      const script = `echo >> ${path}; [ $(wc -l < ${path}) = 2 ] && exit 1; exec "$NODE" -e '${serve(port)}'`;
      const supervisor = await dynamic();
      const options = { name: 'web', ready: { port }, env: { NODE: process.execPath } };
      await (await supervisor.startChild(shell(script, options))).kill();
      await eventually(() => statuses(supervisor)[0] === 'web running');
      expect(supervisor.whichChildren()[0].restarts).to.equal(2);
    });

    it('finds output on stderr, in pieces and without a line end, on every life', async () => {
      const spec = shell('printf u >&2; sleep 0.05; printf p >&2; sleep 60', { ready: { output: /up/g } });
      for (let life = 0; life < 2; life++) expect((await launch(spec)).alive).to.equal(true);
    });

    it('finds output that is still in the pipe at the exit', async () => {
      for (let life = 0; life < 30; life++) {
        const pid = await launch(command('echo', ['up'], { ready: up, stdio: 'ignore' }));
        expect(await pid.exited).to.eql({ reason: 'normal' });
      }
      const behind = shell('echo a; sleep 0.05; echo b; sleep 0.05; echo up', { ready: up, stdio: never });
      expect(await (await launch(behind)).exited).to.eql({ reason: 'normal' });
    });

    it('tries a function until it gives a truthy value or none', async () => {
      const answers = [
        () => false,
        () => null,
        () => 0,
        () => '',
        () => Promise.reject(new Error('refused')),
        () => {},
      ];
      const seen = new Set();
      const pid = await launch(shell('sleep 60', { ready: (own) => (seen.add(own), answers.shift()()) }));
      expect([answers, [...seen]]).to.eql([[], [pid]]);
    });

    it('says at startTimeout what it waited for, and kills the command', async () => {
      let osPid, signal;
      const ready = (pid, context) => {
        [{ osPid }, { signal }] = [pid, context];
        throw new Error('refused');
      };
      const { cause } = await failure(launch(shell('sleep 60', { ready, startTimeout: 50 })), 'START_FAILED');
      expect(cause.code).to.equal('TIMEOUT');
      expect(cause.message).to.include('Its ready function failed: refused');
      expect([isRunning(osPid), signal.aborted]).to.eql([false, true]);
    });

    it('can be stopped before it has run', async () => {
      const [port, supervisor] = [await freePort(), await dynamic()];
      const starting = supervisor.startChild(shell('sleep 60', { name: 'web', ready: { port } }));
      const pid = whereis('web');
      await Promise.all([failure(starting, 'START_FAILED'), supervisor.stop()]);
      expect([pid.osPid, await pid.exited]).to.eql([undefined, { reason: 'shutdown' }]);
    });
  });
});
