import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { afterTest } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';
import { BIN, FILE, Project } from './support/project.js';

describe('the output of populator run', () => {
  it('has each line whole and under the name of its worker, though all write at once in pieces', async () => {
    const project = new Project({ w: { command: ['sh', 'chatter.sh'], count: 4, restart: 'temporary' } });
    project.write(
      `for i in $(seq 300); do printf "$POPULATOR_NAME é"; printf "e" >&2; printf " $i\\n"; echo rr >&2; done
      printf "no line end"`,
      'chatter.sh',
    );
    const instance = await project.run();
    await instance.sees('finished', 4);
    const lines = instance.lines.filter((line) => !line.startsWith('populator | '));
    expect(lines).to.have.length(4 * 601);
    for (const line of lines) expect(line).to.match(/^(w\.\d) +\| (\1 é \d+|err|no line end)$/);
  });

  it('is one object a line with --json', async () => {
    const project = new Project({
      w: { command: `echo '"out"'; echo err >&2; exit 4`, restart: 'temporary' },
    });
    const instance = await project.run('--json');
    await instance.sees('crashed');
    project.write('workers:\n  a: 1\n  b: 2');
    await instance.sees('Nothing was changed');
    await instance.signal('SIGTERM');

    const records = instance.lines.map((line) => JSON.parse(line));
    for (const record of records) {
      expect(new Date(record.time).toISOString()).to.equal(record.time);
      delete record.time;
    }
    const message = 'w.1 crashed: The process exited with code 4.';
    expect(records).to.deep.include.members([
      { name: 'w.1', stream: 'stdout', line: '"out"' },
      { name: 'w.1', stream: 'stderr', line: 'err' },
      { level: 'error', event: 'exit', name: 'w.1', message },
    ]);
  });

  it('is coloured on a terminal only, and not under NO_COLOR', async () => {
    const lineWith = async (isTerminal, NO_COLOR) => {
      const project = new Project({ w: { command: 'echo hello; exec sleep 600' } });
      project.write(`process.stdout.isTTY = ${isTerminal};`, 'terminal.mjs');
      Object.assign(project.env, { NO_COLOR, TERM: 'xterm' });
      const preload = pathToFileURL(project.path('terminal.mjs')).href;
      const instance = project.spawn([process.execPath, '--import', preload, BIN, 'run', FILE]);
      await instance.sees('hello');
      return instance.lines.find((line) => line.includes('hello'));
    };
    expect(await lineWith(true, undefined)).to.equal('\x1b[36mw.1       |\x1b[0m hello');
    expect(await lineWith(true, '1')).to.equal('w.1       | hello');
    expect(await lineWith(false, undefined)).to.equal('w.1       | hello');
  });

  it('goes on supervising while its terminal is paused, and loses no line, even at its exit', async function () {
    if (!spawnSync('script', ['--version']).stdout?.includes('util-linux')) return this.skip();
    const command = 'echo "life $(wc -l < lives)"; echo >> lives; exit 1';
    const project = new Project({ w: { command, backoff: { min: 20, max: 20 } } });
    project.write('', 'lives');
    const env = {
      ...process.env,
      ...project.env,
      SHELL: '/bin/sh',
      NO_COLOR: '1',
      NODE: process.execPath,
      BIN,
    };
    const terminal = spawn('script', ['-qec', `exec "$NODE" "$BIN" run ${FILE}`, '/dev/null'], {
      cwd: project.folder,
      env,
    });
    const closed = once(terminal, 'close');
    let screen = '';
    terminal.stdout.setEncoding('utf8').on('data', (text) => (screen += text));
    const [PAUSE, RESUME, INTERRUPT] = ['\x13', '\x11', '\x03'];
    terminal.stdin.on('error', () => {});
    afterTest(() => {
      terminal.stdin.write(RESUME + INTERRUPT);
      return closed;
    });

    await eventually(() => screen.includes('life 0'));
    terminal.stdin.write(PAUSE);
    await eventually(() => project.read('lives').length > screen.match(/life \d/g).length + 10);
    const { osPid } = await project.status();
    process.kill(osPid, 'SIGTERM');
    // Long enough for the instance to give up waiting for its output.
    await sleep(1500);
    terminal.stdin.write(RESUME);
    expect((await closed)[0]).to.equal(0);
    const lives = screen.match(/(?<=^w.1 +\| life )\d+(?=\r$)/gm).map(Number);
    expect(lives).to.deep.equal([...lives.keys()]);
    expect(lives.length).to.be.at.least(project.read('lives').length);
    expect(screen).to.include('| Stopping');
  });

  it('stops the workers in order and exits with 0 when its pipe is closed', async () => {
    const command = `trap 'echo >> stops; exit' TERM; while :; do echo tick; sleep 0.02; done`;
    const project = new Project({ w: { command } });
    const instance = await project.run();
    await instance.sees('tick');
    instance.process.stdout.destroy();
    expect(await instance.ended).to.include({ code: 0, stderr: '' });
    expect(project.read('stops')).to.have.length(1);
  });

  it('holds a worker back while nobody reads, loses no line, and still answers', async () => {
    const project = new Project({
      w: { command: 'echo >> log; seq -f %01000g 3000; echo >> log', restart: 'temporary' },
    });
    const instance = project.start('run', FILE);
    instance.process.stdout.pause();
    await eventually(() => project.read('log').length > 0);
    for (let i = 0; i < 3; i++) expect((await project.status()).children[0].status).to.equal('running');
    expect(project.read('log')).to.have.length(1);

    instance.process.stdout.resume();
    await instance.sees('w.1 finished');
    expect(instance.count(/^w\.1 +\| \d+$/)).to.equal(3000);
  });
});
