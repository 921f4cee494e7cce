import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect } from 'chai';
import { afterTest } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';

function service(mode) {
  const child = spawn(process.execPath, [join(import.meta.dirname, 'fixtures/service.js'), mode]);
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
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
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
