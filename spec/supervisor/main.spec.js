import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect } from 'chai';
import { afterTest } from '../support/cleanup.js';
import { eventually, watch } from '../support/waiting.js';

const SERVICE = join(import.meta.dirname, 'fixtures/service.js');

function service(...args) {
  const child = spawn(process.execPath, [SERVICE, ...args]);
  afterTest(() => child.kill('SIGKILL'));
  let [out, err] = ['', ''];
  child.stdout.on('data', (data) => (out += data));
  child.stderr.on('data', (data) => (err += data));
  return {
    signalAfter: async (line, signal) => (await eventually(() => out.includes(line)), child.kill(signal)),
    ended: once(child, 'close').then(([code]) => ({ code, lines: out.trim().split('\n'), err })),
  };
}

describe('main', () => {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR2']) {
    it(`keeps an idle tree alive, and on ${signal} stops it in order and exits with 0`, async () => {
      const { signalAfter, ended } = service('idle');
      await signalAfter('ready', signal);
      expect(await ended).to.deep.equal({
        code: 0,
        lines: ['ready Supervisor', 'stop b', 'stop a'],
        err: '',
      });
    });
  }

  it('takes a signal during the boot as a clean stop', async () => {
    const { signalAfter, ended } = service('slow boot');
    await signalAfter('booting', 'SIGTERM');
    expect(await ended).to.deep.equal({ code: 0, lines: ['booting', 'stop b', 'stop a'], err: '' });
  });

  it('leaves SIGHUP to a program that listens for it', async () => {
    const { signalAfter, ended } = service('reloading');
    await signalAfter('ready', 'SIGHUP');
    await signalAfter('reloaded', 'SIGTERM');
    expect((await ended).lines).to.deep.equal([
      'ready Supervisor',
      'heard first',
      'reloaded',
      'stop b',
      'stop a',
    ]);
  });

  it('outlives the abort of work that a stopped child did not await', async () => {
    const { signalAfter, ended } = service('floating sleep');
    await signalAfter('ready', 'SIGTERM');
    expect(await ended).to.deep.equal({ code: 0, lines: ['stop b', 'ready Supervisor', 'stop a'], err: '' });
  });

  it('kills the tree on a second signal', async () => {
    const { signalAfter, ended } = service('stubborn');
    await signalAfter('ready', 'SIGINT');
    await signalAfter('stalling', 'SIGINT');
    const { code, lines } = await ended;
    expect([code, lines.slice(-2)]).to.deep.equal([130, ['stop b', 'stop a']]);
  });

  for (const echo of ['SIGINT', 'SIGTERM']) {
    it(`takes a ${echo} just after a SIGINT for its echo`, async () => {
      const { ended } = service('echoing', Infinity, Infinity, echo);
      const { code, lines } = await ended;
      expect([code, lines.slice(-3)]).to.deep.equal([0, ['saved', 'stop b', 'stop a']]);
    });
  }

  it('stops in order under node --watch, which passes on a SIGINT that its whole group has had', async () => {
    const watcher = spawn(process.execPath, ['--watch', SERVICE, 'saving', Infinity, Infinity], {
      detached: true,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const closed = watch(once(watcher, 'close'));
    afterTest(() => closed.state === 'pending' && process.kill(-watcher.pid, 'SIGKILL'));
    let out = '';
    watcher.stdout.on('data', (data) => (out += data));
    await eventually(() => out.includes('ready'));
    process.kill(-watcher.pid, 'SIGINT');
    await eventually(() => closed.state !== 'pending');
    expect(out).to.contain('saved\nstop b\nstop a\n');
  });

  it('kills a stop that is still at work on a later signal', async () => {
    const { signalAfter, ended } = service('overdue');
    await signalAfter('ready', 'SIGTERM');
    const stopped = watch(ended);
    await eventually(async () => (await signalAfter('stalling', 'SIGTERM'), stopped.state !== 'pending'));
    expect(await ended).to.include({ code: 143 });
  });

  it('kills and names the rest when the whole stop outlasts its shutdown, and exits with 1', async () => {
    const { signalAfter, ended } = service('overdue', Infinity, 20);
    await signalAfter('ready', 'SIGTERM');
    const { code, lines, err } = await ended;
    expect([code, lines.at(-1)]).to.deep.equal([1, 'stop a']);
    expect(err.trim().split('\n').at(-1)).to.match(/The stop was not clean.* "b", "a"\.$/);
  });

  it('ends its log with the children that outlasted their own shutdown', async () => {
    const { signalAfter, ended } = service('overdue', 20);
    await signalAfter('ready', 'SIGTERM');
    const { code, err } = await ended;
    expect(code).to.equal(0);
    expect(err.trim().split('\n').at(-1)).to.match(/The stop was not clean.*: "b"\.$/);
  });

  for (const mode of ['failed boot', 'crash loop', 'stray throw', 'stray rejection']) {
    it(`stops in order, says why and exits with 1 after a ${mode}`, async () => {
      const { code, lines, err } = await service(mode).ended;
      expect([code, lines.filter((line) => line.startsWith('stop')).slice(-2)]).to.deep.equal([
        1,
        ['stop b', 'stop a'],
      ]);
      expect(err).to.contain('boom').and.contain('service.js');
      expect(lines.includes('ready Supervisor')).to.equal(mode !== 'failed boot');
    });
  }

  it('exits with 0 when its significant children are done', async () => {
    expect(await service('job').ended).to.include({ code: 0, err: '' });
  });
});
