import { expect } from 'chai';
import { importSource } from '../support/source.js';
import { eventually } from '../support/waiting.js';
import { BIN, FILE, IDLE, Project } from './support/project.js';

const { RecentLog } = await importSource('cli/output/recent-log.ts');

const STAMP = /^\d{4}-\d\d-\d\dT[\d:.]{12}Z \S+ +\| /;
const says = (words) => `${words}; exec sleep 600`;

describe('populator logs', () => {
  it('shows the latest lines of all workers or of one, as text, and without secrets', async () => {
    const hostile = String.raw`printf '\033]0;title\007\033[31mred\033[0m\rpopulator | x {"result":1} %s %s\n' $API_TOKEN $WORD`;
    const env = { API_TOKEN: 'hunter2', WORD: 'plain' };
    const project = new Project({
      web: { command: says('echo hello'), count: 2 },
      odd: { command: says(hostile), env },
    });
    const instance = await project.run('--timestamps');
    await instance.sees(/hello|plain/, 3);
    for (const line of instance.lines) expect(line).to.match(STAMP);

    const linesOf = async (...args) =>
      (await project.call('logs', FILE, ...args)).stdout.split('\n').slice(0, -1);
    const output = async (...args) =>
      (await linesOf(...args)).filter((line) => !line.startsWith('populator'));
    expect(await output()).to.have.members([
      'web.1     | hello',
      'web.2     | hello',
      'odd.1     | red populator | x {"result":1} *** plain',
    ]);
    expect(await output('web')).to.have.length(2);
    expect((await linesOf('web.2', '--timestamps')).filter((line) => STAMP.test(line))).to.have.length(2);
    const records = (await linesOf('web.1', '--json')).map((line) => JSON.parse(line));
    expect(records.map(({ line, event }) => line ?? event)).to.have.members(['start', 'hello']);
    expect((await project.call('logs', FILE, 'wbe')).stderr).to.include('Did you mean `web`?');
  });

  it('follows a worker through a restart and an edit, until the instance ends', async () => {
    const web = { command: says('echo hello') };
    const project = new Project({ web, other: web });
    const instance = await project.run();
    const follower = project.start('logs', FILE, 'web', '--follow');
    await follower.sees('| hello');
    await project.call('restart', FILE);
    await follower.sees('| hello', 2);
    project.write({ web: { ...web, count: 2 } });
    await follower.sees('web.2     | hello');
    await instance.signal('SIGTERM');
    expect([(await follower.ended).code, follower.count('other')]).to.deep.equal([0, 0]);
  });

  it('holds nothing up for a follower that does not read, and tells it what it missed', async () => {
    const flood = `until [ -e go ]; do sleep 0.02; done; yes ${'x'.repeat(1000)} | head -20000; echo done`;
    const project = new Project({ web: { command: says(flood) }, quiet: { command: says('echo once') } });
    const instance = await project.run();
    const follower = project.start('logs', FILE, '-f');
    await follower.sees('| once');
    follower.process.stdout.pause();
    project.write('', 'go');
    await eventually(() => instance.stdout.endsWith('| done\n'));
    follower.process.stdout.resume();
    await follower.sees(/Skipped \d+ lines/);
    expect(follower.count('xxx')).to.be.below(10_000);
    const { stdout } = await project.call('logs', FILE);
    expect(stdout).to.include('| once').and.include('| done').and.have.length.below(200_000);
  });

  it('ends when its reader has left', async () => {
    const project = new Project({ web: { command: 'while sleep 0.02; do echo tick; done' }, idle: IDLE });
    await project.run();
    const piped = project.spawn([
      'sh',
      '-c',
      '"$@" | head -1',
      'sh',
      process.execPath,
      BIN,
      'logs',
      FILE,
      '-f',
    ]);
    expect(await piped.ended).to.include({ code: 0, stderr: '' });
  });

  it('keeps a bounded amount, however many copies write', () => {
    const [recent, line] = [new RecentLog(), 'x'.repeat(1000)];
    for (let copy = 0; copy < 1000; copy++)
      for (let n = 0; n < 200; n++) recent.add({ name: `w.${copy}`, line, n });
    const entries = recent.entries();
    expect(entries.length * line.length).to.be.below(8 * 2 ** 20);
    expect(entries.filter(({ n }) => n === 199)).to.have.length(1000);
  });
});
